// Ties the page to the server: typing, corrections, pictures and files.

import { Answer } from "./answer.js";
import { $, element, latest, request, save, say } from "./common.js";
import { Corrections } from "./corrections.js";
import { focusWord, moveByKey, showWhy, showWords, wordElements } from "./words.js";

const PAUSE_MS = 100;
const BUDGET_SECONDS = 5;

let models, model, corrections, answer, phrase, typing;
let chosen = null; // the target token that was clicked

function search() {
  const { source, target } = model;
  return { source, target, glossary: corrections.glossary, api_key: $("key").value };
}

async function ask(path, fields, signal) {
  const body = { ...search(), budget: BUDGET_SECONDS, ...fields };
  return (await request(path, body, signal)).json();
}

const draw = latest(async (signal) => {
  if (!answer || !$("pictures").open) return $("drawn").replaceChildren();
  const fields = { text: answer.sentence(chosen), pictures: true, confidences: false };
  const { pictures } = await ask("v1/translate", fields, signal);
  const image = ([name, svg]) =>
    element("img", { alt: `The ${name}`, src: `data:image/svg+xml,${encodeURIComponent(svg)}` });
  $("drawn").replaceChildren(...Object.entries(pictures).filter(([, svg]) => svg).map(image));
});

const translate = latest(async (signal) => {
  const text = $("source").value;
  answer = text.trim() ? new Answer(text, await ask("v1/translate", { text }, signal)) : null;
  chosen = null;
  $("change").hidden = true;
  $("marks").textContent = $("source").value;
  showWords(answer);
  say(answer?.warnings.join("; ") ?? "");
  draw();
});

async function correct(translation) {
  const start = [...phrase.before].length;
  await corrections.set(phrase.text, translation);
  const isFromPhrase = (at) => answer.source_tokens[at][0] === start;
  const words = wordElements();
  focusWord(words.find(({ token }) => answer.links[token].some(isFromPhrase)) ?? words[0]);
}

const showWays = latest(async (signal, own, button) => {
  phrase = own;
  for (const other of $("phrases").children) other.ariaPressed = other === button;
  $("ways").replaceChildren();
  const { ways } = await ask("v1/ways", own, signal);
  const way = ({ text }) => element("button", { dir: "auto", onclick: () => correct(text) }, text);
  $("ways").replaceChildren(...ways.map(way));
});

function openChange(word) {
  if (word.token === undefined) return;
  focusWord(word);
  chosen = word.token;
  const button = (own) =>
    element("button", { dir: "auto", onclick: (event) => showWays(own, event.target) }, own.text);
  const buttons = answer.phrases(chosen).map(button);
  $("phrases").replaceChildren(...buttons);
  $("change").hidden = !buttons.length;
  $("own-text").value = "";
  buttons[0]?.focus();
  buttons[0]?.click();
  draw();
}

function closeChange() {
  $("change").hidden = true;
  focusWord(wordElements().find(({ token }) => token === chosen));
}

const translateFile = latest(async (signal, file) => {
  if (!file) return;
  const form = new FormData();
  form.append("file", file);
  form.append("search", JSON.stringify(search()));
  form.append("api_key", $("key").value);
  $("file").value = "";
  say(`Translating ${file.name} …`);
  const response = await request("v1/document", form, signal);
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  save(name, await response.blob());
  say(`Saved as ${name}`);
});

function onTyping() {
  $("marks").textContent = $("source").value;
  clearTimeout(typing);
  typing = setTimeout(translate, PAUSE_MS);
}

function choosePair() {
  model = models[$("pair").selectedIndex];
  corrections = new Corrections(model, translate);
  $("source").lang = $("marks").lang = model.source;
  $("target").lang = model.target;
  $("tokenised").hidden = model.raw;
  $("example").hidden = !model.example;
  onTyping();
}

function listen() {
  const on = (id, kind, act) => $(id).addEventListener(kind, act);
  const explain = ({ target }) => target.token !== undefined && showWhy(answer, target.token);
  on("pair", "change", choosePair);
  on("source", "input", onTyping);
  on("key", "change", onTyping);
  on("example", "click", () => {
    $("source").value = model.example;
    onTyping();
  });
  on("target", "mouseover", explain);
  on("target", "focusin", explain);
  on("target", "mouseleave", () => chosen !== null && showWhy(answer, chosen));
  on("target", "click", ({ target }) => getSelection().isCollapsed && openChange(target));
  on("target", "keydown", (event) => {
    if (!["Enter", " "].includes(event.key)) return moveByKey(event);
    event.preventDefault();
    openChange(event.target);
  });
  on("change", "keydown", ({ key }) => key === "Escape" && closeChange());
  on("close", "click", closeChange);
  on("own", "submit", (event) => {
    event.preventDefault();
    correct($("own-text").value);
  });
  on("download", "click", () => corrections.download());
  on("pictures", "toggle", () => draw());
  on("file", "change", () => translateFile($("file").files[0]));
  for (const kind of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(kind, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", kind === "dragover");
      if (kind === "drop") translateFile(event.dataTransfer.files[0]);
    });
  }
}

latest(async () => {
  const settings = await (await request("frontend/settings")).json();
  models = await (await request("v1/models")).json();
  $("pair").replaceChildren(...models.map(({ name }) => new Option(name)));
  $("key-field").hidden = !settings.keyRequired;
  $("file").accept = settings.supportedFilesFormat.join();
  listen();
  choosePair();
})();
