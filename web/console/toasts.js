import { button, byId, el, fill } from "./dom.js";

const NOTICE_MS = 2000;

const unread = el("div", { class: "unread" });
const dismissAll = button("", clearToasts, "dismiss-all");
const notice = el("div", { class: "toast", hidden: true });
/** @type {ReturnType<typeof setTimeout> | undefined} */
let noticeTimer;
fill(byId("toasts"), dismissAll, unread, notice);
clearToasts();

/**
 * Shows a few words that need no reading, for a moment.
 * @param {string} text
 */
export function flash(text) {
  fill(notice, el("strong", {}, text));
  notice.hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => {
    fill(notice);
    notice.hidden = true;
  }, NOTICE_MS);
}

/**
 * Shows a message until it is dismissed.
 * @param {string} title
 * @param {string} text
 */
export function toast(title, text) {
  const dismiss = () => {
    element.remove();
    showCount();
  };
  const words = el("div", {}, el("strong", {}, title), el("p", {}, text));
  const element = el("div", { class: "toast" }, words, button("Dismiss", dismiss, "quiet"));
  unread.append(element);
  unread.scrollTop = unread.scrollHeight;
  showCount();
}

export function unreadToasts() {
  return unread.childElementCount;
}

export function clearToasts() {
  fill(unread);
  showCount();
}

function showCount() {
  dismissAll.textContent = `Clear all ${unreadToasts()}`;
  dismissAll.hidden = unreadToasts() < 2;
}
