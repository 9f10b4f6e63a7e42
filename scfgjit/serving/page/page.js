// The page's entry point. It holds the state, and turns the user's actions into requests: typing,
// correcting a phrase, opening the pictures and dropping a file.

import { Answer } from "./answer.js";
import { $, element, latestOnly, request, saveFile, showStatus } from "./common.js";
import { Corrections } from "./corrections.js";
import { focusWord, moveByKey, showWhy, showWords, wordElements } from "./words.js";

const PAUSE_MS = 100; // a pause this long in typing starts a translation
const BUDGET_SECONDS = 5; // after this, the server answers from a narrow search

let models; // the language pairs, from /v1/models
let model; // the selected one
let corrections; // the user's forced translations for that pair
let answer; // the translation on display, or null
let clickedToken = null; // the target token that the user wants to change
let selectedPhrase; // the source phrase whose other translations are on display
let typingTimer;

// Returns the fields that every request has (`Search` in schemas.py).
function searchFields() {
  const { source, target } = model;
  return { source, target, glossary: corrections.glossary, api_key: $("key").value };
}

async function postJson(path, fields, signal) {
  const body = { ...searchFields(), budget: BUDGET_SECONDS, ...fields };
  return (await request(path, body, signal)).json();
}

// Draws the derivation and the chart of the clicked word's sentence, if their panel is open.
const drawPictures = latestOnly(async (signal) => {
  if (!answer || !$("pictures").open) return $("drawn").replaceChildren();
  const fields = { text: answer.sourceSentence(clickedToken), pictures: true, confidences: false };
  const { pictures } = await postJson("v1/translate", fields, signal);
  const image = ([name, svg]) =>
    element("img", { alt: `The ${name}`, src: `data:image/svg+xml,${encodeURIComponent(svg)}` });
  $("drawn").replaceChildren(...Object.entries(pictures).filter(([, svg]) => svg).map(image));
});

const translate = latestOnly(async (signal) => {
  const text = $("source").value;
  answer = text.trim() ? new Answer(text, await postJson("v1/translate", { text }, signal)) : null;
  clickedToken = null;
  $("change").hidden = true;
  $("marks").textContent = $("source").value;
  showWords(answer);
  showStatus(answer?.warnings.join("; ") ?? "");
  drawPictures();
});

// Forces a translation on the selected phrase, translates again, and focuses the new words.
async function correctPhrase(translation) {
  const start = [...selectedPhrase.before].length;
  await corrections.set(selectedPhrase.text, translation);
  const startsPhrase = (sourceToken) => answer.source_tokens[sourceToken][0] === start;
  const words = wordElements();
  focusWord(words.find(({ token }) => answer.links[token].some(startsPhrase)) ?? words[0]);
}

// Selects a source phrase, and offers the model's translations of it as buttons.
const showWays = latestOnly(async (signal, phrase, pressedButton) => {
  selectedPhrase = phrase;
  for (const button of $("phrases").children) button.ariaPressed = button === pressedButton;
  $("ways").replaceChildren();
  const { ways } = await postJson("v1/ways", phrase, signal);
  const wayButton = ({ text }) =>
    element("button", { dir: "auto", onclick: () => correctPhrase(text) }, text);
  $("ways").replaceChildren(...ways.map(wayButton));
});

// Opens the panel "Other ways" for a word's element, with the narrowest phrase selected.
function openChangePanel(word) {
  if (word.token === undefined) return;
  focusWord(word);
  clickedToken = word.token;
  const phraseButton = (phrase) => {
    const onclick = (event) => showWays(phrase, event.target);
    return element("button", { dir: "auto", onclick }, phrase.text);
  };
  const buttons = answer.phrasesAround(clickedToken).map(phraseButton);
  $("phrases").replaceChildren(...buttons);
  $("change").hidden = !buttons.length;
  $("custom-text").value = "";
  buttons[0]?.focus();
  buttons[0]?.click();
  drawPictures();
}

function closeChangePanel() {
  $("change").hidden = true;
  focusWord(wordElements().find(({ token }) => token === clickedToken));
}

const translateFile = latestOnly(async (signal, file) => {
  if (!file) return;
  const form = new FormData();
  form.append("file", file);
  form.append("search", JSON.stringify(searchFields()));
  form.append("api_key", $("key").value);
  $("file").value = ""; // so that choosing the same file again is a change
  showStatus(`Translating ${file.name} …`);
  const response = await request("v1/document", form, signal);
  // The header reads: attachment; filename*=UTF-8''a_en.md
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  saveFile(name, await response.blob());
  showStatus(`Saved as ${name}`);
});

function translateAfterPause() {
  $("marks").textContent = $("source").value;
  clearTimeout(typingTimer);
  typingTimer = setTimeout(translate, PAUSE_MS);
}

function choosePair() {
  model = models[$("pair").selectedIndex];
  corrections = new Corrections(model, translate);
  $("source").lang = $("marks").lang = model.source;
  $("target").lang = model.target;
  $("tokenised").hidden = model.raw;
  $("example").hidden = !model.example;
  translateAfterPause();
}

function addListeners() {
  const on = (id, eventType, handler) => $(id).addEventListener(eventType, handler);
  const explain = ({ target }) => target.token !== undefined && showWhy(answer, target.token);
  on("pair", "change", choosePair);
  on("source", "input", translateAfterPause);
  on("key", "change", translateAfterPause);
  on("example", "click", () => {
    $("source").value = model.example;
    translateAfterPause();
  });
  on("target", "mouseover", explain);
  on("target", "focusin", explain);
  on("target", "mouseleave", () => clickedToken !== null && showWhy(answer, clickedToken));
  // A click that ends the selection of some text opens nothing.
  on("target", "click", ({ target }) => getSelection().isCollapsed && openChangePanel(target));
  on("target", "keydown", (event) => {
    if (!["Enter", " "].includes(event.key)) return moveByKey(event);
    event.preventDefault();
    openChangePanel(event.target);
  });
  on("change", "keydown", ({ key }) => key === "Escape" && closeChangePanel());
  on("close", "click", closeChangePanel);
  on("custom", "submit", (event) => {
    event.preventDefault();
    correctPhrase($("custom-text").value);
  });
  on("download", "click", () => corrections.download());
  on("pictures", "toggle", () => drawPictures());
  on("file", "change", () => translateFile($("file").files[0]));
  for (const eventType of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(eventType, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", eventType === "dragover");
      if (eventType === "drop") translateFile(event.dataTransfer.files[0]);
    });
  }
}

const startPage = latestOnly(async () => {
  const settings = await (await request("frontend/settings")).json();
  models = await (await request("v1/models")).json();
  $("pair").replaceChildren(...models.map(({ name }) => new Option(name)));
  $("key-field").hidden = !settings.keyRequired;
  $("file").accept = settings.supportedFilesFormat.join();
  addListeners();
  choosePair();
});

startPage();
