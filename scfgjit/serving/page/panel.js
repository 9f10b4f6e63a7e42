// The panel that explains one word of a translation and, once it is clicked, offers other ways.
//
// A click *pins* the panel to its word, so that pointing at others does not change it.

import { $, bidiIsolate, button, element, latestOnly, showStatus } from "./common.js";
import { correct } from "./corrections.js";
import { originOf } from "./matches.js";
import { inLanguage, search } from "./server.js";
import { focusWord, highlight } from "./words.js";

// What is said in place of a score, by the `kind` of a rule.
const NOTE_BY_RULE_KIND = {
  term: "A correction or the glossary forces it.",
  approved: "It is part of an approved translation.",
  unknown: "No rule translates it, so it was copied.",
};

let shown = null; // { row, span }: the row of a sentence, and the element of one of its words
let isPinned = false;
let selectedPhrase;

function ruleNodes(rule) {
  const side = (symbols, name) => element("code", inLanguage(name), symbols.join(" ").replace(/ ￭|￭ |￭/g, ""));
  const note = (...parts) => element("p", { className: "note" }, ...parts);
  const nodes = [note(NOTE_BY_RULE_KIND[rule.kind] ?? `The rule scores ${rule.score.toFixed(2)}.`)];
  if (rule.kind !== "approved") {
    nodes.unshift(element("p", { className: "rule" }, side(rule.source, "source"), " → ", side(rule.target, "target")));
  }
  return nodes;
}

// A pair may be a whole paragraph, so it stands last, where it pushes no choice out of view.
const originNodes = ({ pair }) => [
  element("h2", {}, `Its pair, ${originOf(pair)}`),
  element("p", inLanguage("source"), pair.source),
  element("p", inLanguage("target"), pair.target),
];

function showWhy(row, span) {
  if (shown && shown.row !== row) highlight(shown.row.sourceBox, shown.row.box, shown.row.answer, null);
  shown = { row, span };
  const { answer } = row;
  const { word } = span;
  highlight(row.sourceBox, row.box, answer, word);
  const bold = (text) => element("b", {}, bidiIsolate(text));
  const sources = answer.sourcesOf(word).map((source) => answer.sourceText(source)).join(" ");
  const origin = sources ? [" comes from ", bold(sources)] : [" is added by its rule"];
  const confidence = `. Confidence ${Math.round(100 * word.confidence)}%.`;
  $("why").replaceChildren(element("p", {}, bold(word.text), ...origin, confidence), ...word.rules.flatMap(ruleNodes));
  const byPair = new Map(word.rules.filter(({ pair }) => pair).map((rule) => [rule.pair.source, rule]));
  $("origins").replaceChildren(...[...byPair.values()].flatMap(originNodes));
}

export function explain(row, span) {
  if (!isPinned) showWhy(row, span);
}

function setPinned(value) {
  isPinned = value;
  $("panel").classList.toggle("pinned", value);
  $("close").hidden = $("change").hidden = !value;
}

// Empties the panel if it shows a word of this row, whose words are about to change.
export function release(row) {
  if (shown?.row !== row) return;
  highlight(row.sourceBox, row.box, row.answer, null);
  if ($("panel").contains(document.activeElement)) focusWord(shown.span);
  shown = null;
  setPinned(false);
  $("why").replaceChildren();
  $("origins").replaceChildren();
}

async function correctPhrase(translation) {
  const { row } = shown;
  const phrase = selectedPhrase;
  try {
    await correct(phrase, translation);
  } catch (error) {
    return showStatus(error.message, "error");
  }
  const start = [...phrase.before].length;
  const isNew = ({ word }) => row.answer.sourcesOf(word).some(([first]) => first === start);
  focusWord([...row.box.children].find(isNew));
}

// Selects a source phrase, and offers the model's translations of it as buttons.
const showWays = latestOnly(async (signal, phrase, pressedButton) => {
  selectedPhrase = phrase;
  for (const each of $("phrases").children) each.ariaPressed = each === pressedButton;
  $("ways").replaceChildren();
  const { ways } = await search("v1/ways", phrase, signal);
  $("ways").replaceChildren(...ways.map(({ text }) => button(text, () => correctPhrase(text), inLanguage("target"))));
});

// Pins the panel to a word, with the narrowest phrase around it selected.
export function pin(row, span) {
  focusWord(span);
  showWhy(row, span);
  setPinned(true);
  const phraseButton = (phrase) =>
    button(phrase.text, (event) => showWays(phrase, event.target), inLanguage("source"));
  const buttons = row.answer.phrasesAround(span.word).map(phraseButton);
  $("phrases").replaceChildren(...buttons);
  $("change").hidden = !buttons.length;
  Object.assign($("custom-text"), inLanguage("target"), { value: "" });
  (buttons[0] ?? $("close")).focus({ preventScroll: true });
  buttons[0]?.click();
  // In a narrow window the panel lies over the page, and must not hide its own word.
  const [word, panel] = [span, $("panel")].map((each) => each.getBoundingClientRect());
  if (word.right > panel.left && word.bottom > panel.top) scrollBy(0, word.bottom - panel.top + 8);
}

export function listenToPanel() {
  const close = () => {
    setPinned(false);
    focusWord(shown?.span);
  };
  $("close").addEventListener("click", close);
  $("panel").addEventListener("keydown", ({ key }) => key === "Escape" && close());
  $("custom").addEventListener("submit", (event) => {
    event.preventDefault();
    correctPhrase($("custom-text").value);
  });
}
