// Shows the translation as clickable words, and explains the word that is pointed at.
//
// Each word is a <span> whose property `token` is its index in the answer's `target_tokens`.

import { $, bidiIsolate, element } from "./common.js";

// What is said in place of a score, by the `kind` of a word's rule.
const NOTE_BY_RULE_KIND = {
  term: "A correction or the glossary forces it.",
  unknown: "No rule translates it, so it was copied.",
};

// Returns a text as a fragment, with each token's span replaced by `wrap(index, tokenText)`.
// Empty and overlapping spans are skipped.
function wrapTokens(chars, spans, wrap) {
  const fragment = document.createDocumentFragment();
  let offset = 0;
  spans.forEach(([start, end], index) => {
    if (offset > start || start === end) return;
    fragment.append(chars.slice(offset, start).join(""));
    fragment.append(wrap(index, chars.slice(start, end).join("")));
    offset = end;
  });
  fragment.append(chars.slice(offset).join(""));
  return fragment;
}

export const wordElements = () => [...$("target").children];

// Fills the translation's box from an answer, or empties it if there is none.
export function showWords(answer) {
  const wordElement = (token, text) => {
    const word = element("span", { role: "button", tabIndex: -1, token }, text);
    word.classList.toggle("doubt", answer.isDoubtful(token));
    word.classList.toggle("term", answer.rule(token).kind === "term");
    return word;
  };
  const content = answer ? wrapTokens(answer.targetChars, answer.target_tokens, wordElement) : "";
  $("target").replaceChildren(content);
  $("target").firstElementChild?.setAttribute("tabindex", 0);
  $("why").replaceChildren();
}

// Highlights a target token, the source words aligned to it, and the other words of its rule.
function highlight(answer, token) {
  for (const word of wordElements()) {
    word.classList.toggle("chosen", word.token === token);
    word.classList.toggle("of-rule", answer.rule(word.token) === answer.rule(token));
  }
  // If the user has typed since the answer came, its spans do not fit the source.
  if ($("source").value !== answer.sourceChars.join("")) return;
  const aligned = answer.links[token];
  const ofRule = answer.sourceTerminals(token);
  const mark = (index, text) => {
    if (aligned.includes(index)) return element("mark", { className: "chosen" }, text);
    if (ofRule.includes(index)) return element("mark", { className: "of-rule" }, text);
    return text;
  };
  $("marks").replaceChildren(wrapTokens(answer.sourceChars, answer.source_tokens, mark));
}

// Highlights a target token, and fills the panel "Why" with its source, rule and confidence.
export function showWhy(answer, token) {
  highlight(answer, token);
  const textOf = (chars, span) => chars.slice(...span).join("");
  const bold = (text) => element("b", {}, bidiIsolate(text));
  const side = (symbols) => element("code", { dir: "auto" }, symbols.join(" "));
  const rule = answer.rule(token);
  const sourceWords = answer.links[token]
    .map((index) => textOf(answer.sourceChars, answer.source_tokens[index]))
    .join(" ");
  const origin = sourceWords ? [" comes from ", bold(sourceWords)] : [" is added by its rule"];
  const note = NOTE_BY_RULE_KIND[rule.kind] ?? `The rule scores ${rule.score.toFixed(2)}.`;
  const confidence = `Confidence ${Math.round(100 * answer.confidence(token))}%.`;
  $("why").replaceChildren(
    element("p", {}, bold(textOf(answer.targetChars, answer.target_tokens[token])), ...origin),
    element("p", { id: "rule" }, `[${rule.label}] `, side(rule.source), " → ", side(rule.target)),
    element("p", { className: "note" }, `${note} ${confidence}`),
  );
}

// Focuses a word, and makes it the only one that the Tab key stops at.
export function focusWord(word) {
  if (!word) return;
  for (const other of wordElements()) other.tabIndex = other === word ? 0 : -1;
  word.focus();
}

// Moves the focus among the words for the arrow keys, Home and End.
export function moveByKey(event) {
  const words = wordElements();
  const at = words.indexOf(event.target);
  const step = getComputedStyle($("target")).direction === "rtl" ? -1 : 1;
  const byKey = { ArrowRight: at + step, ArrowLeft: at - step, Home: 0, End: words.length - 1 };
  if (!(event.key in byKey)) return;
  event.preventDefault();
  focusWord(words[byKey[event.key]]);
}
