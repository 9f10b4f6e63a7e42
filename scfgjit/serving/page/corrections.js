// The user's corrections of phrases, which every search gets as forced translations.

import { $, bidiIsolate, button, element, saveFile, showStatus } from "./common.js";
import { ask, search, session } from "./server.js";
import { stored, update } from "./storage.js";

const MAX_CORRECTIONS = 1000; // the server's limit
const MAX_GLOSSARY_BYTES = 500_000;
// An apostrophe keeps a spreadsheet from running a cell as a formula; `--glossary` takes it off.
const FORMULA = /^'*\s*[-=+@]/;

let onChange; // is awaited after each change, so that the page can translate again

const normaliseSpaces = (text) => text.trim().replace(/\s+/g, " ");

// Writes a cell as spreadsheets do, which is what `--glossary` reads.
function writeCell(text) {
  const guarded = FORMULA.test(text) ? `'${text}` : text;
  return guarded.includes('"') ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

function readCell(cell) {
  const quoted = cell.trim().match(/^"(?! )((?:[^"]|"")*)"$/);
  const text = normaliseSpaces(quoted ? quoted[1].replaceAll('""', '"') : cell);
  return text.startsWith("'") && FORMULA.test(text) ? text.slice(1) : text;
}

// Returns a copy of the corrections with some more. A model of raw text matches a phrase in any
// case, so there a new one replaces any that differs only in that.
function extended(entries) {
  const key = (phrase) => (session.model.raw ? phrase.toLowerCase() : phrase);
  const all = [...stored("corrections", session.model), ...entries];
  const corrections = new Map(new Map(all.map((entry) => [key(entry[0]), entry])).values());
  if (corrections.size > MAX_CORRECTIONS) throw new Error(`There may be ${MAX_CORRECTIONS} corrections at most.`);
  return corrections;
}

async function replaceAll(corrections) {
  update("corrections", session.model, (map) => {
    map.clear();
    for (const entry of corrections) map.set(...entry);
  });
  showCorrections();
  await onChange();
}

const whyUnusable = async (entries) =>
  new Map(Object.entries((await ask("v1/check", { corrections: Object.fromEntries(entries) })).reasons));

// Forces a translation on a phrase { before, text, after }, or throws an error that says why not.
export async function correct(phrase, translation) {
  const entry = [phrase.text, translation].map(normaliseSpaces);
  const refuse = (reason) => new Error(`The correction cannot be used: ${reason}.`);
  const [reason] = (await whyUnusable([entry])).values();
  if (reason) throw refuse(reason);
  // Try it alone first, since nothing else shows that the model finds the phrase in its sentence.
  const text = phrase.before + phrase.text + phrase.after;
  const trial = { text, corrections: Object.fromEntries([entry]), confidences: false };
  const { rules } = await search("v1/translate", trial);
  if (!rules.some(({ kind }) => ["term", "approved"].includes(kind))) {
    throw refuse("the phrase is not whole words; choose another, or edit the whole sentence");
  }
  // A longer phrase around it would win, and the new correction would seem to do nothing.
  const [sentence, start] = [text.toLowerCase(), phrase.before.length];
  const hides = (other) => {
    const at = sentence.lastIndexOf(other, start);
    return other.length > entry[0].length && at >= 0 && at + other.length >= start + phrase.text.length;
  };
  const longer = [...stored("corrections", session.model).keys()].find((other) => hides(other.toLowerCase()));
  if (longer) throw refuse(`that of “${longer}” covers the phrase; remove that one first`);
  showStatus("The correction holds wherever its phrase occurs.", "success");
  await replaceAll(extended([entry]));
}

async function loadGlossary(file) {
  if (file.size > MAX_GLOSSARY_BYTES) throw new Error("it is too large for a glossary.");
  let text;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(await file.arrayBuffer());
  } catch {
    throw new Error("it is not UTF-8; save it as that.");
  }
  const rows = text.split(/\r\n?|\n/).map((line) => line.split("\t").map(readCell));
  const isComment = (cells) => !cells.some(Boolean) || (cells.length === 1 && cells[0].startsWith("#"));
  const entries = rows.filter(([phrase, translation]) => phrase && translation).map((cells) => cells.slice(0, 2));
  if (!entries.length) throw new Error("no line has a phrase, a tab and its translation.");
  const last = new Map(entries);
  const twice = entries.find(([phrase, translation]) => last.get(phrase) !== translation);
  if (twice) throw new Error(`it has two translations for “${twice[0]}”; keep one.`);
  extended(entries);
  const reasons = await whyUnusable(entries);
  const usable = entries.filter(([phrase]) => !reasons.has(phrase));
  await replaceAll(extended(usable));
  const incomplete = (cells) => (cells.length === 1 ? "it has no tab" : "a side is empty");
  const faults = rows.flatMap((cells, at) => {
    const reason = cells[0] && cells[1] ? reasons.get(cells[0]) : !isComment(cells) && incomplete(cells);
    return reason ? [`line ${at + 1}: ${reason}`] : [];
  });
  const loaded = `${file.name}: loaded ${usable.length} of ${usable.length + faults.length} corrections`;
  if (faults.length) showStatus(`${loaded}. The first that was left out is ${faults[0]}.`, "error");
  else showStatus(`${loaded}.`, "success");
}

function downloadGlossary() {
  const { source, target } = session.model;
  const rows = [...stored("corrections", session.model)].map((sides) => `${sides.map(writeCell).join("\t")}\n`);
  saveFile(`glossary-${source}-${target}.tsv`, new Blob(rows, { type: "text/tab-separated-values" }));
}

export function showCorrections() {
  const corrections = stored("corrections", session.model);
  const listItem = ([phrase, translation]) => {
    const remove = () => {
      $("load").focus();
      replaceAll([...stored("corrections", session.model)].filter(([other]) => other !== phrase));
    };
    const texts = [bidiIsolate(phrase), " → ", bidiIsolate(translation), " "];
    return element("li", {}, ...texts, button("×", remove, { ariaLabel: `Remove ${phrase}` }));
  };
  $("terms").replaceChildren(...[...corrections].map(listItem));
  $("download").hidden = !corrections.size;
  $("clear-corrections").hidden = !corrections.size && !stored("edits", session.model).size;
}

export function listenToCorrections(translateAgain) {
  onChange = translateAgain;
  $("download").addEventListener("click", downloadGlossary);
  $("load").addEventListener("click", () => $("glossary-file").click());
  $("glossary-file").addEventListener("change", async ({ target: input }) => {
    const [file] = input.files;
    await loadGlossary(file).catch((error) => showStatus(`${file.name}: ${error.message}`, "error"));
    input.value = ""; // so that choosing the same file again is a change
  });
  $("clear-corrections").addEventListener("click", () => {
    const learned = session.model.learns ? " The model keeps what it has learned." : "";
    if (!confirm(`Remove this browser's corrected phrases and confirmed sentences?${learned}`)) return;
    for (const kind of ["edits", "drafts"]) update(kind, session.model, (map) => map.clear());
    $("load").focus();
    replaceAll([]);
  });
}
