// Helpers that the page's scripts share, for making elements and showing messages.
// A string only ever becomes a text node, never markup, so no translation can inject HTML.

export const $ = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

// Wraps a text so that, if it runs right to left, it does not reorder what stands around it.
export const bidiIsolate = (text) => element("bdi", {}, text);

export const formatNumber = (number) => number.toLocaleString("en");

// A letter of a script that has no spaces between its words.
export const UNSPACED_LETTER = /[\p{sc=Han}\p{scx=Hira}\p{scx=Kana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Mymr}\p{sc=Tibt}]/u;

const SUCCESS_MS = 5000; // how long a message of success stays
let statusTimer;

// `kind` is "error", "success", or "" for a plain message.
export function showStatus(message, kind = "") {
  Object.assign($("status"), { textContent: message, className: kind });
  clearTimeout(statusTimer);
  if (kind === "success") statusTimer = setTimeout(() => showStatus(""), SUCCESS_MS);
}

// Makes the browser download a blob as a file.
export function saveFile(name, blob) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Wraps `task(signal, ...args)` so that each call aborts the one before it, which also stops the
// server's search for that one. Any other failure is shown in the status line.
export function latestOnly(task) {
  let controller;
  return async (...args) => {
    controller?.abort();
    controller = new AbortController();
    const { signal } = controller;
    try {
      await task(signal, ...args);
    } catch (error) {
      if (!signal.aborted) showStatus(error.message, "error");
    }
  };
}
