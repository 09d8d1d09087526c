// Compares and combines versions of a text, line by line.

/**
 * @typedef {object} Change The old lines from `start` up to `end` give way to `lines`.
 * @property {number} start
 * @property {number} end
 * @property {string[]} lines
 */

/** The search takes memory by the square of this. Texts that differ by more lines get one change that spans them all. */
const MAX_DISTANCE = 1500;

/**
 * The fewest changes that make one list of lines into another, in order.
 * @param {string[]} before
 * @param {string[]} after
 * @returns {Change[]}
 */
export function changesBetween(before, after) {
  const shorter = Math.min(before.length, after.length);
  let head = 0;
  while (head < shorter && before[head] === after[head]) head++;
  let tail = 0;
  while (tail < shorter - head && before.at(-1 - tail) === after.at(-1 - tail)) tail++;
  const old = before.slice(head, before.length - tail);
  const fresh = after.slice(head, after.length - tail);

  const changes = [];
  let [start, from] = [0, 0];
  for (const [end, to] of [...commonLines(old, fresh), [old.length, fresh.length]]) {
    if (end > start || to > from) changes.push({ start: head + start, end: head + end, lines: fresh.slice(from, to) });
    [start, from] = [end + 1, to + 1];
  }
  return changes;
}

/**
 * Myers's algorithm. For each number of edits, `reach` has how far into `old` each diagonal gets.
 * @param {string[]} old
 * @param {string[]} fresh
 * @returns {number[][]} Each common line's index in both.
 */
function commonLines(old, fresh) {
  const rounds = [Int32Array.of(0)];
  for (let edits = 0; edits <= MAX_DISTANCE; edits++) {
    const reach = new Int32Array(edits + 1);
    for (let removed = 0; removed <= edits; removed++) {
      const diagonal = 2 * removed - edits;
      let { x } = stepTo(rounds[edits], edits, removed);
      while (x < old.length && x - diagonal < fresh.length && old[x] === fresh[x - diagonal]) x++;
      reach[removed] = x;
      if (x >= old.length && x - diagonal >= fresh.length) return traceBack([...rounds, reach], removed);
    }
    rounds.push(reach);
  }
  return [];
}

/**
 * The better way to a diagonal: by adding a line, or by removing one.
 * @param {Int32Array} earlier The reach with one edit fewer.
 * @param {number} edits
 * @param {number} removed How many of the edits are removals.
 */
function stepTo(earlier, edits, removed) {
  const adds = removed === 0 || (removed < edits && earlier[removed - 1] < earlier[removed]);
  return adds ? { x: earlier[removed], removed } : { x: earlier[removed - 1] + 1, removed: removed - 1 };
}

/**
 * @param {Int32Array[]} rounds
 * @param {number} removed
 */
function traceBack(rounds, removed) {
  const pairs = [];
  for (let edits = rounds.length - 2; edits >= 0; edits--) {
    const step = stepTo(rounds[edits], edits, removed);
    for (let x = rounds[edits + 1][removed] - 1; x >= step.x; x--) pairs.push([x, x - (2 * removed - edits)]);
    removed = step.removed;
  }
  return pairs.reverse();
}

/**
 * A text with the changes of two versions of it.
 * @param {string} base
 * @param {string} mine
 * @param {string} theirs
 * @returns {string | undefined} Undefined if both change the same lines, or neighbouring ones.
 */
export function combine(base, mine, theirs) {
  const lines = base.split("\n");
  const changes = [mine, theirs].flatMap((version) => changesBetween(lines, version.split("\n")));
  changes.sort((a, b) => a.start - b.start);
  if (changes.some((change, index) => index > 0 && change.start <= changes[index - 1].end)) return undefined;
  const parts = [];
  let next = 0;
  for (const change of changes) {
    parts.push(lines.slice(next, change.start), change.lines);
    next = change.end;
  }
  return [...parts, lines.slice(next)].flat().join("\n");
}
