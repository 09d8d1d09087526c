// Text with line numbers: to read, and to edit.

import { el, fill, setText } from "../dom.js";

/** As in files.css. With lines of one height, a line's place is known without laying out those above it. */
const LINE_PX = 20;
const PADDING_PX = 10;
const PIECE_LINES = 200;
/** More than any screen holds. */
const GUTTER_LINES = 250;

/**
 * @param {number} first
 * @param {number} length
 */
function numbers(first, length) {
  return Array.from({ length }, (_, index) => first + index).join("\n");
}

/**
 * @param {HTMLElement} element
 * @param {number} lastLine
 */
function fitGutter(element, lastLine) {
  element.style.setProperty("--digits", String(Math.max(String(lastLine).length, 3)));
}

/**
 * @param {HTMLElement} scroller
 * @param {number} index Of a line, from 0.
 */
function centre(scroller, index) {
  scroller.scrollTo(0, PADDING_PX + index * LINE_PX - scroller.clientHeight / 3);
}

/**
 * All the text is in the page, so the browser can find and copy it, but only what is in sight is laid out.
 * @param {string} text
 * @param {number} first The number of its first line.
 */
export function lineViewer(text, first) {
  const lines = text.replace(/\n$/, "").split("\n");
  const mark = el("div", { class: "line-mark", hidden: true });
  const sheet = el("div", { class: "sheet" }, mark);
  const element = el("div", { class: "lines scrolls", role: "region", tabindex: "0", "aria-label": "Content" }, sheet);
  fitGutter(element, first + lines.length);
  for (let start = 0; start < lines.length; start += PIECE_LINES) {
    const some = lines.slice(start, start + PIECE_LINES);
    // The style sheet draws the numbers, so they are neither found nor copied.
    const piece = el("pre", { "data-numbers": numbers(first + start, some.length) }, `${some.join("\n")}\n`);
    piece.style.height = `${some.length * LINE_PX}px`;
    sheet.append(piece);
  }
  return {
    element,
    length: lines.length,
    /** @param {number | undefined} line */
    goTo(line) {
      mark.hidden = line === undefined;
      if (line === undefined) return;
      const index = Math.min(Math.max(line - first, 0), lines.length - 1);
      mark.style.top = `${PADDING_PX + index * LINE_PX}px`;
      centre(element, index);
    },
  };
}

/**
 * @param {string} text
 * @param {() => void} changed
 */
export function lineEditor(text, changed) {
  const gutter = el("pre", { "aria-hidden": "true" });
  const area = el("textarea", {
    "aria-label": "Content",
    wrap: "off",
    spellcheck: "false",
    autocapitalize: "off",
    autocorrect: "off",
    scroll: drawGutter,
    input: noteChange,
    keydown: typeTab,
  });
  const element = el("div", { class: "line-editor" });
  let lineCount = 0;
  let lastKey = "";

  function drawGutter() {
    const above = Math.floor(area.scrollTop / LINE_PX);
    setText(gutter, numbers(above + 1, Math.min(lineCount - above, GUTTER_LINES)));
    gutter.style.translate = `0 ${above * LINE_PX - area.scrollTop}px`;
  }

  function countLines() {
    lineCount = area.value.split("\n").length;
    fitGutter(element, lineCount);
    drawGutter();
  }

  function noteChange() {
    countLines();
    changed();
  }

  /** Tab types a tab. After Escape it moves on, so the keyboard is never trapped. @param {KeyboardEvent} event */
  function typeTab(event) {
    const isPlainTab = event.key === "Tab" && !event.shiftKey && !event.ctrlKey && !event.altKey;
    if (isPlainTab && lastKey !== "Escape") {
      event.preventDefault();
      // A selection is kept from being typed over. Unlike setting the value, this command can be undone.
      area.selectionEnd = area.selectionStart;
      document.execCommand("insertText", false, "\t");
    }
    lastKey = event.key;
  }

  area.value = text;
  area.setSelectionRange(0, 0);
  countLines();
  fill(element, el("div", {}, gutter), area);
  return {
    element,
    area,
    /** @param {string} replacement */
    replace(replacement) {
      area.value = replacement;
      noteChange();
    },
    /** @param {number | undefined} line */
    goTo(line) {
      if (line === undefined) return;
      const above = area.value.split("\n", Math.min(line, lineCount) - 1);
      const offset = above.reduce((sum, each) => sum + each.length + 1, 0);
      area.setSelectionRange(offset, offset);
      area.focus({ preventScroll: true });
      centre(area, above.length);
    },
  };
}
