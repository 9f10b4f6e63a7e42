// Shows pairs of the translation memory, with their differences from a sentence marked.

import { button, element } from "./common.js";
import { inLanguage } from "./server.js";

const SHOWN_MATCHES = 3;
const OPEN_FROM_PERCENT = 60; // a list whose best match is worse starts closed
const MAX_COMPARED = 250_000; // pairs of words; longer texts are shown without marks

export function originOf({ file, line, learned }) {
  const place = file && line ? `${file}, line ${line}` : file;
  if (!place) return learned ? "learned" : "from training";
  return `${learned ? "learned from" : "from"} ${place}`;
}

// Returns the nodes of `old`, with its words that `text` lacks struck out and the new ones put in.
function differences(old, text) {
  const segmenter = new Intl.Segmenter(undefined, { granularity: "word" });
  const [olds, news] = [old, text].map((each) => Array.from(segmenter.segment(each), ({ segment }) => segment));
  if (olds.length * news.length > MAX_COMPARED) return [old];
  // shared[i][j] is how many characters the two have in common, from words i and j on.
  const shared = Array.from({ length: olds.length + 1 }, () => new Uint32Array(news.length + 1));
  for (let i = olds.length - 1; i >= 0; i--) {
    for (let j = news.length - 1; j >= 0; j--) {
      const kept = olds[i] === news[j] ? shared[i + 1][j + 1] + olds[i].length : 0;
      shared[i][j] = Math.max(kept, shared[i + 1][j], shared[i][j + 1]);
    }
  }
  const nodes = [];
  for (let i = 0, j = 0; i < olds.length || j < news.length; ) {
    if (olds[i] === news[j]) {
      nodes.push(olds[i++]);
      j++;
    } else if (j === news.length || (i < olds.length && shared[i + 1][j] >= shared[i][j + 1])) {
      nodes.push(element("del", {}, olds[i++]));
    } else {
      nodes.push(element("ins", {}, news[j++]));
    }
  }
  return nodes;
}

// Fills a <details> with a sentence's matches. `onUse` gets the translation of one that is chosen.
export function showMatches(details, text, matches, onUse) {
  const item = (match) =>
    element(
      "li", {},
      element("div", inLanguage("source"), ...differences(match.source, text)),
      element("div", inLanguage("target"), match.target),
      `${match.percent}%, ${originOf(match)} `,
      button("Start from this", () => onUse(match.target)),
    );
  if (details.hidden) details.open = matches[0]?.percent >= OPEN_FROM_PERCENT && matches[0].percent < 100;
  details.hidden = !matches.length;
  details.replaceChildren(
    element("summary", {}, `Memory: ${matches[0]?.percent}% match`),
    element("ul", {}, ...matches.slice(0, SHOWN_MATCHES).map(item)),
  );
}
