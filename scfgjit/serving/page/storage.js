// Keeps the user's work in localStorage, which outlasts a reload and is shared by all tabs.
//
// Each language pair has three maps: "corrections" of phrases, "edits" that were confirmed, and
// "drafts" that were not. The last two are keyed by the source sentence. Every access goes to the
// storage itself, so that two tabs never undo each other's changes.

import { showStatus } from "./common.js";

const PREFIX = "scfgjit ";
const unsaved = new Map(); // what the browser has refused to keep

export function recall(name, fallback) {
  try {
    return JSON.parse(unsaved.get(name) ?? localStorage.getItem(PREFIX + name)) ?? fallback;
  } catch {
    return fallback;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(PREFIX + name, JSON.stringify(value));
    unsaved.delete(name);
  } catch {
    unsaved.set(name, JSON.stringify(value));
    showStatus("The browser cannot store your work, so a reload will lose it.", "error");
  }
}

const nameOf = (kind, { source, target }) => `${kind} ${source} ${target}`;

export const stored = (kind, model) => new Map(recall(nameOf(kind, model), []));

// Calls `change` with a map, and stores the map again.
export function update(kind, model, change) {
  const map = stored(kind, model);
  change(map);
  remember(nameOf(kind, model), [...map]);
}
