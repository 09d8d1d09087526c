/**
 * A glob for the names that contain a text.
 * @param {string} text
 * @param {boolean} [matchesCase]
 */
export function containing(text, matchesCase = false) {
  const spell = (/** @type {string} */ character) => {
    const cases = new Set([character, character.toLowerCase(), character.toUpperCase()]);
    const single = [...cases].filter((each) => each.length === character.length);
    if (single.length > 1 && !matchesCase) return `[${single.join("")}]`;
    return character.replace(/[\\*?[\]{},!]/, "\\$&");
  };
  return `*${Array.from(text, spell).join("")}*`;
}
