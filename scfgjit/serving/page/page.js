// The page's entry point. It follows the server, and decides whose sentences are on display: those
// of the typed text, or those of a file that is being reviewed.

import { $, formatNumber, latestOnly, showStatus } from "./common.js";
import { listenToCorrections, showCorrections } from "./corrections.js";
import { listenToFiles, saveTranslation, sentencesOf, showFileLimits } from "./files.js";
import { listenToPanel } from "./panel.js";
import { listenToPictures } from "./pictures.js";
import { ask, inLanguage, request, searchFields, session } from "./server.js";
import * as sheet from "./sheet.js";
import { recall, remember, stored } from "./storage.js";

const PAUSE_MS = 100; // a pause this long in typing starts a translation
const POLL_MS = 2000; // how often the page asks whether the server has come back or changed
const SENTENCES_AT_ONCE = 100; // of a file

let review = null; // { file, sentences, count }, of which the first `count` are on display
let typingTimer;

async function findSentences(signal) {
  if (review) return review.sentences.slice(0, review.count);
  const text = $("source").value;
  const [length, limit] = [[...text].length, session.server.char_limit];
  if (length > limit) {
    throw new Error(`The text has ${formatNumber(length)} characters, and the limit is ${formatNumber(limit)}. Shorten it, or translate it as a file.`);
  }
  return text.trim() ? (await ask("v1/sentences", { text }, signal)).sentences : [];
}

const refresh = () => sheet.refresh(findSentences);

function translateAgain() {
  sheet.outdate();
  return refresh();
}

function setText(text) {
  if ($("source").value !== text) $("source").value = text;
  remember("text", text);
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => session.model && refresh(), PAUSE_MS);
}

function showReview(value) {
  review = value;
  $("typing").hidden = $("copy").hidden = Boolean(review);
  $("save-reviewed").hidden = $("end-review").hidden = !review;
  $("more").hidden = !review || review.count >= review.sentences.length;
  $("target-name").textContent = review ? `${review.file.name}: ${formatNumber(review.sentences.length)} sentences` : "Translation";
  refresh();
}

const startReview = latestOnly(async (signal, file) => {
  const sentences = await sentencesOf(file, searchFields());
  signal.throwIfAborted();
  if (!sentences.length) return showStatus(`${file.name} has no new sentence to review.`);
  sheet.showSentences([]);
  showReview({ file, sentences, count: SENTENCES_AT_ONCE });
  $("save-reviewed").focus();
});

// Downloads the file with the sentences as they are on display, and the others by the model.
const saveReviewed = latestOnly(async () => {
  const edits = stored("edits", session.model);
  const shown = sheet.rows.filter(({ isFresh }) => isFresh).map(({ text, translation }) => [text, translation]);
  const confirmed = review.sentences.filter(({ text }) => edits.has(text)).map(({ text }) => [text, edits.get(text).text]);
  const name = await saveTranslation(review.file, searchFields(), Object.fromEntries([...shown, ...confirmed]));
  const drafts = sheet.rows.filter(({ editor }) => editor).length;
  showStatus(`Saved as ${name}${drafts ? ", without the edits that you have not confirmed" : ""}.`, "success");
});

const copy = latestOnly(async () => {
  if (!navigator.clipboard) throw new Error("The browser lets only a secure page copy. Select the text instead.");
  await navigator.clipboard.writeText(sheet.wholeTranslation());
  showStatus("The translation is copied.", "success");
});

function choosePair() {
  const old = session.model;
  const model = (session.model = session.server.models[$("pair").selectedIndex]);
  Object.assign($("source"), inLanguage("source"));
  $("tokenised").hidden = model.raw;
  $("example").hidden = !model.example;
  $("where").textContent = model.learns
    ? "The model learns each sentence that you confirm. Corrected phrases are kept in this browser."
    : "Corrections are kept only in this browser. A server that is started with --learn learns from them.";
  if (old?.source !== model.source || old?.target !== model.target) sheet.showSentences([]);
  showCorrections();
  translateAgain();
}

function showServer(server) {
  session.server = server;
  const wanted = recall("pair", []).join();
  const option = ({ name, source, target }) => new Option(name, name, false, [source, target].join() === wanted);
  $("pair").replaceChildren(...server.models.map(option));
  $("key-field").hidden = !server.needs_key;
  showFileLimits();
  choosePair();
}

async function followServer() {
  if (!document.hidden || !session.server) {
    try {
      const server = await (await request("v1/server")).json();
      if (server.instance !== session.server?.instance) showServer(server);
      else if (sheet.isWaitingForServer) refresh();
    } catch {
      // The next request of the user's will say so.
    }
  }
  setTimeout(followServer, POLL_MS);
}

function listen() {
  const on = (id, eventType, handler) => $(id).addEventListener(eventType, handler);
  on("pair", "change", () => {
    choosePair();
    remember("pair", [session.model.source, session.model.target]);
  });
  on("source", "input", () => setText($("source").value));
  on("key", "input", () => setText($("source").value));
  on("example", "click", () => setText(session.model.example));
  on("clear", "click", () => {
    setText("");
    $("source").focus();
  });
  on("copy", "click", () => copy());
  on("only-doubtful", "change", ({ target }) => $("target").classList.toggle("only-doubtful", target.checked));
  on("target", "learned", translateAgain);
  on("target", "changed", () => {
    sheet.showSentences(sheet.rows.map(({ before, text }) => ({ before, text })));
    showCorrections();
  });
  on("more", "click", () => showReview({ ...review, count: review.count + SENTENCES_AT_ONCE }));
  on("save-reviewed", "click", () => saveReviewed());
  on("end-review", "click", () => {
    sheet.showSentences([]);
    showReview(null);
    $("source").focus();
  });
  addEventListener("storage", ({ key }) => { // Another tab has changed something.
    if (!session.model || !/corrections|edits/.test(key)) return;
    showCorrections();
    translateAgain();
  });
  listenToPanel();
  listenToPictures();
  listenToCorrections(translateAgain);
  listenToFiles(startReview);
}

$("source").value ||= recall("text", "");
listen();
followServer();
