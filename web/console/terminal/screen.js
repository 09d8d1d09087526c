// xterm.js, fitted to the console: its colours, size, keys and touch. It knows nothing of jobs.

import { el } from "../dom.js";
import { takePastes } from "./paste.js";
import { openWithinPolicy } from "./policy.js";

/** @import { Terminal } from "@xterm/xterm" */

/**
 * @typedef {typeof import("@xterm/xterm")
 *   & typeof import("@xterm/addon-fit")
 *   & typeof import("@xterm/addon-unicode11")} Xterm
 */

const SCROLLBACK_LINES = 10_000;
const HYPERLINK_SEQUENCE = 8;
const COLOURS = ["black", "red", "green", "yellow", "blue", "magenta", "cyan", "white"];

/** @type {Xterm | undefined} */
let loaded;

/**
 * Fetches xterm.js, which only this tab needs.
 * @returns {Promise<Xterm | undefined>} Undefined if the program that serves the console was built without it.
 */
export async function loadXterm() {
  if (loaded) return loaded;
  const url = (/** @type {string} */ name) => new URL(`../xterm/${name}`, import.meta.url).href;
  // A failed import does not say whether the file is missing or the network is down.
  const { status } = await fetch(url("xterm.css"), { method: "HEAD" });
  if (status === 404) return undefined;
  const styled = new Promise((load, error) => {
    document.head.prepend(el("link", { rel: "stylesheet", href: url("xterm.css"), load, error }));
  });
  const scripts = ["xterm.js", "addon-fit.js", "addon-unicode11.js"].map((name) => import(url(name)));
  const [modules] = await Promise.all([Promise.all(scripts), styled]);
  loaded = Object.assign({}, ...modules);
  return loaded;
}

/**
 * @param {Xterm} xterm
 * @param {HTMLElement} parent It must be in the document. The terminal keeps to its size.
 * @param {AbortSignal} signal Ends the terminal.
 */
export function openScreen({ Terminal, FitAddon, Unicode11Addon }, parent, signal) {
  const { fontFamily, fontSize } = getComputedStyle(parent);
  const terminal = new Terminal({
    fontFamily,
    fontSize: Number.parseFloat(fontSize),
    lineHeight: 1.15,
    scrollback: SCROLLBACK_LINES,
    theme: currentTheme(),
    // Most programs choose their colours for a dark background.
    minimumContrastRatio: 4.5,
    macOptionClickForcesSelection: true,
    allowProposedApi: true,
  });
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  // Without it an emoji takes one cell here and two on the node, and the cursor drifts.
  terminal.loadAddon(new Unicode11Addon());
  terminal.unicode.activeVersion = "11";
  // A node's output stays text, and never becomes a link.
  terminal.parser.registerOscHandler(HYPERLINK_SEQUENCE, () => true);
  terminal.attachCustomKeyEventHandler((event) => !takeOwnKey(event, parent));
  openWithinPolicy(terminal, parent, signal);
  takePastes(terminal, parent);
  scrollByTouch(terminal, parent);
  fit.fit();

  const sizes = new ResizeObserver(() => parent.offsetHeight > 0 && fit.fit());
  sizes.observe(parent);
  const recolour = () => {
    terminal.options.theme = currentTheme();
  };
  const themes = new MutationObserver(recolour);
  themes.observe(document.documentElement, { attributeFilter: ["data-theme"] });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", recolour, { signal });
  signal.addEventListener("abort", () => {
    sizes.disconnect();
    themes.disconnect();
    terminal.dispose();
  });
  return terminal;
}

/** xterm.js needs plain colours, so the browser is asked what those of tab.css come to. */
function currentTheme() {
  const probe = el("span", { class: "terminal-colours", hidden: true });
  document.body.append(probe);
  const colour = (/** @type {string} */ name) => {
    probe.style.color = `var(--${name})`;
    return getComputedStyle(probe).color;
  };
  /** @type {Record<string, string>} */
  const theme = {
    background: colour("surface"),
    foreground: colour("text"),
    cursor: colour("accent"),
    cursorAccent: colour("surface"),
    selectionBackground: colour("selection"),
  };
  for (const name of COLOURS) {
    theme[name] = colour(name);
    theme[`bright${name[0].toUpperCase()}${name.slice(1)}`] = colour(`bright-${name}`);
  }
  probe.remove();
  return theme;
}

/**
 * @param {KeyboardEvent} event
 * @param {HTMLElement} parent
 * @returns {boolean} Whether the key is the console's, and not for the node.
 */
function takeOwnKey(event, parent) {
  if (event.type !== "keydown" || !event.ctrlKey || event.altKey) return false;
  if (event.shiftKey && event.code === "KeyC") {
    document.execCommand("copy");
  } else if (event.key === ".") {
    // Tab goes to the shell, so the keyboard needs another way out.
    /** @type {HTMLElement | null} */ (parent.closest("[tabindex]"))?.focus();
  } else {
    return false;
  }
  event.preventDefault();
  return true;
}

/**
 * xterm.js scrolls only by wheel. A full-screen program is sent a turn of the wheel for each line.
 * @param {Terminal} terminal
 * @param {HTMLElement} parent
 */
function scrollByTouch(terminal, parent) {
  let lastY = 0;
  parent.addEventListener("pointerdown", ({ clientY }) => {
    lastY = clientY;
  });
  parent.addEventListener("pointermove", ({ pointerType, pointerId, clientX, clientY }) => {
    const lineHeight = parent.offsetHeight / terminal.rows;
    const lines = Math.trunc((lastY - clientY) / lineHeight);
    if (pointerType !== "touch" || lines === 0) return;
    // The row under the finger is about to be replaced, and its events would stop.
    parent.setPointerCapture(pointerId);
    lastY -= lines * lineHeight;
    if (terminal.buffer.active.type === "normal") return terminal.scrollLines(lines);
    const turn = { deltaY: Math.sign(lines), deltaMode: WheelEvent.DOM_DELTA_LINE, clientX, clientY };
    for (let left = Math.abs(lines); left > 0; left--) terminal.element?.dispatchEvent(new WheelEvent("wheel", turn));
  });
}
