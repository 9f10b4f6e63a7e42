// The translation word by word, and the reason for the word that is pointed at.

import { $, element, isolated } from "./common.js";

const KINDS = {
  term: "A correction or the glossary forces it.",
  unknown: "No rule translates it, so it was copied.",
};

// `make` gives the element for the token with a number and a text.
function spliced(letters, spans, make) {
  const parts = document.createDocumentFragment();
  let done = 0;
  spans.forEach(([start, end], at) => {
    if (done > start || start === end) return;
    parts.append(letters.slice(done, start).join(""), make(at, letters.slice(start, end).join("")));
    done = end;
  });
  parts.append(letters.slice(done).join(""));
  return parts;
}

export const wordElements = () => [...$("target").children];

export function showWords(answer) {
  const make = (token, text) => {
    const word = element("span", { role: "button", tabIndex: -1, token }, text);
    word.classList.toggle("doubt", answer.isDoubtful(token));
    word.classList.toggle("term", answer.rule(token).kind === "term");
    return word;
  };
  $("target").replaceChildren(answer ? spliced(answer.written, answer.target_tokens, make) : "");
  $("target").firstElementChild?.setAttribute("tabindex", 0);
  $("why").replaceChildren();
}

export function showWhy(answer, token) {
  const [rule, links, read] = [answer.rule(token), answer.links[token], answer.readBy(token)];
  for (const word of wordElements()) {
    word.classList.toggle("chosen", word.token === token);
    word.classList.toggle("of-rule", answer.rule(word.token) === rule);
  }
  const mark = (at, text) => {
    const className = links.includes(at) ? "chosen" : read.includes(at) ? "of-rule" : "";
    return className ? element("mark", { className }, text) : text;
  };
  if ($("source").value === answer.read.join("")) {
    $("marks").replaceChildren(spliced(answer.read, answer.source_tokens, mark));
  }
  const spell = (letters, span) => letters.slice(...span).join("");
  const bold = (text) => element("b", {}, isolated(text));
  const side = (symbols) => element("code", { dir: "auto" }, symbols.join(" "));
  const sources = links.map((at) => spell(answer.read, answer.source_tokens[at])).join(" ");
  const origin = sources ? [" comes from ", bold(sources)] : [" is added by its rule"];
  const sure = `Confidence ${Math.round(100 * answer.confidence(token))}%.`;
  $("why").replaceChildren(
    element("p", {}, bold(spell(answer.written, answer.target_tokens[token])), ...origin),
    element("p", { id: "rule" }, `[${rule.label}] `, side(rule.source), " → ", side(rule.target)),
    element("p", { className: "note" },
      `${KINDS[rule.kind] ?? `The rule scores ${rule.score.toFixed(2)}.`} ${sure}`),
  );
}

export function focusWord(word) {
  if (!word) return;
  for (const own of wordElements()) own.tabIndex = own === word ? 0 : -1;
  word.focus();
}

export function moveByKey(event) {
  const words = wordElements();
  const at = words.indexOf(event.target);
  const step = getComputedStyle($("target")).direction === "rtl" ? -1 : 1;
  const to = { ArrowRight: at + step, ArrowLeft: at - step, Home: 0, End: words.length - 1 };
  if (!(event.key in to)) return;
  event.preventDefault();
  focusWord(words[to[event.key]]);
}
