// Shows a sentence's translation as whole words that can be pointed at, and moves among them.

import { DOUBTFUL_BELOW } from "./answer.js";
import { element } from "./common.js";

// Returns a text's nodes, with `node(text)` in place of each of some { span, node }, in order.
function withSpans(chars, marked) {
  const nodes = [];
  let offset = 0;
  for (const { span: [start, end], node } of marked) {
    if (start < offset) continue;
    nodes.push(chars.slice(offset, start).join(""), node(chars.slice(start, end).join("")));
    offset = end;
  }
  return [...nodes, chars.slice(offset).join("")];
}

// Fills a box with an answer's words. Each is a <span> with the property `word`.
export function showWords(box, answer) {
  const marked = answer.words.map((word, at) => ({
    span: word.span,
    node: (text) => {
      const span = element("span", { className: "word", role: "button", tabIndex: at ? -1 : 0, word }, text);
      span.classList.toggle("doubt", word.confidence < DOUBTFUL_BELOW);
      span.classList.toggle("term", word.rules[0].kind === "term");
      return span;
    },
  }));
  box.replaceChildren(...withSpans(answer.targetChars, marked));
}

// Highlights a word, the source words aligned to it, and the other words of its rules.
export function highlight(sourceBox, box, answer, word) {
  for (const span of box.children) {
    span.classList.toggle("chosen", span.word === word);
    span.classList.toggle("of-rule", span.word.rules.some((rule) => word?.rules.includes(rule)));
  }
  const marks = (spans, className) =>
    spans.map((span) => ({ span, node: (text) => element("mark", { className }, text) }));
  const marked = word
    ? [...marks(answer.sourcesOf(word), "chosen"), ...marks(answer.sourcesOfRules(word), "of-rule")]
    : [];
  marked.sort((a, b) => a.span[0] - b.span[0]);
  sourceBox.replaceChildren(...withSpans(answer.sourceChars, marked));
}

// Focuses a word's element, and makes it the only one of its sentence that the Tab key stops at.
export function focusWord(span) {
  if (!span) return;
  for (const other of span.parentNode.children) other.tabIndex = other === span ? 0 : -1;
  span.focus();
}

// Moves the focus among a box's words for the arrow keys, Home and End.
export function moveByKey(box, event) {
  const spans = [...box.children];
  const at = spans.indexOf(event.target);
  const step = getComputedStyle(box).direction === "rtl" ? -1 : 1;
  const byKey = { ArrowRight: at + step, ArrowLeft: at - step, Home: 0, End: spans.length - 1 };
  if (!(event.key in byKey)) return;
  event.preventDefault();
  focusWord(spans[byKey[event.key]]);
}
