// The list of sentences: it follows the text or a file, and has each sentence translated.

import { Answer } from "./answer.js";
import { $, latestOnly, showStatus } from "./common.js";
import { release } from "./panel.js";
import { Sentence } from "./sentence.js";
import { Unavailable, search, session } from "./server.js";
import { stored } from "./storage.js";

const PARALLEL_REQUESTS = 3;

export let rows = [];
export let isWaitingForServer = false; // whether the last try failed in a way that may pass
let failure = null; // its message

// Returns a row for each sentence. A row stays with its text if that is still there. Other rows are
// reused, so that a translation stays on display while the user types.
function rowsFor(sentences) {
  const byText = Map.groupBy(rows, ({ text }) => text);
  const kept = sentences.map(({ text }) => byText.get(text)?.shift());
  const spare = [...byText.values()].flat().filter(({ editor }) => !editor);
  return kept.map((row) => row ?? spare.shift() ?? new Sentence());
}

export function showSentences(sentences) {
  const old = rows;
  rows = rowsFor(sentences);
  const [edits, drafts] = ["edits", "drafts"].map((kind) => stored(kind, session.model));
  for (const row of old.filter((each) => !rows.includes(each))) {
    release(row);
    row.element.remove();
  }
  for (const { text } of rows.filter(({ editor }) => editor)) drafts.delete(text);
  rows.forEach((row, at) => {
    if (row.text !== sentences[at].text) release(row);
    row.setSource(sentences[at], edits, drafts);
    // Moving an element would take the focus from it.
    const present = $("target").children[at];
    if (present !== row.element) $("target").insertBefore(row.element, present ?? null);
  });
  showCounts();
}

export function showCounts() {
  const count = rows.filter(({ isDoubtful }) => isDoubtful).length;
  $("doubt-count").textContent = `Only the doubtful (${count} of ${rows.length})`;
}

// Makes the next `refresh` translate every sentence again.
export function outdate() {
  for (const row of rows) row.isFresh = false;
}

async function translateRows(signal) {
  const waiting = rows.filter(({ isFresh }) => !isFresh);
  const work = async () => {
    for (let row; (row = waiting.shift()); ) {
      const { text } = row;
      const fields = await search("v1/translate", { text }, signal);
      signal.throwIfAborted();
      row.setAnswer(new Answer(text, fields));
      showCounts();
    }
  };
  await Promise.all(Array.from({ length: PARALLEL_REQUESTS }, work));
}

// Shows the sentences that `findSentences(signal)` gives, and translates those that need it.
export const refresh = latestOnly(async (signal, findSentences) => {
  let hasSentences = false;
  try {
    const sentences = await findSentences(signal);
    signal.throwIfAborted();
    showSentences(sentences);
    hasSentences = true;
    await translateRows(signal);
  } catch (error) {
    if (signal.aborted) return;
    if (!hasSentences) outdate();
    for (const row of rows) row.show(!row.isFresh);
    isWaitingForServer = error instanceof Unavailable;
    failure = error.message + (isWaitingForServer ? " Trying again…" : "");
    return showStatus(failure, "error");
  }
  if ($("status").textContent === failure) showStatus("");
  isWaitingForServer = false;
});

// Returns the whole translation, with the source's white space between the sentences.
export const wholeTranslation = () =>
  rows.map(({ before, translation }, at) => (at ? before || " " : "") + translation).join("");
