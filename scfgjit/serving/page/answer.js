// Wraps an answer of /v1/translate, and groups its tokens into whole words with their evidence.
//
// A token is known by its index. The server counts offsets in code points, and JavaScript's strings
// count UTF-16 units, so both texts are held as arrays of code points.

import { UNSPACED_LETTER } from "./common.js";

export const DOUBTFUL_BELOW = 0.5; // the confidence of a word
const DOUBTFUL_SENTENCE_BELOW = 0.6;
const MAX_PHRASE_TOKENS = 12; // a rule that spans more is not offered as a phrase to change
// A letter, a digit or a combining mark, except of a script that is written without spaces.
const WORD_LETTER = new RegExp(`(?!${UNSPACED_LETTER.source})[\\p{L}\\p{M}\\p{N}]`, "u");

const hasLetter = (text) => /[\p{L}\p{N}]/u.test(text);
const distinct = (items) => [...new Set(items)];

// Returns whether a border between characters is inside a word, such as `guárdelo` or `John's`.
function isInsideWord(chars, border) {
  const isLetter = (at) => WORD_LETTER.test(chars[at] ?? "");
  const belongs = (at) =>
    isLetter(at) || (/['’_]/.test(chars[at] ?? "") && isLetter(at - 1) && isLetter(at + 1));
  return belongs(border - 1) && belongs(border);
}

// Returns a span of characters, widened to whole words.
function widened(chars, [start, end]) {
  while (isInsideWord(chars, start)) start--;
  while (isInsideWord(chars, end)) end++;
  return [start, end];
}

export class Answer {
  // `fields` is the JSON answer (`Answer` in schemas.py), whose keys become properties.
  constructor(sourceText, fields) {
    Object.assign(this, fields);
    this.sourceChars = [...sourceText];
    this.targetChars = [...fields.text];
    this.words = this.#findWords();
  }

  // Returns the words of the translation, each as { span, text, tokens, rules, confidence }.
  #findWords() {
    const chars = this.targetChars;
    const words = [];
    this.target_tokens.forEach(([start, end], token) => {
      const last = words.at(-1);
      // The later tokens of a forced phrase have no text of their own.
      const isOfTerm = start === end && last?.tokens.some((other) => this.written_by[other] === this.written_by[token]);
      if (last && (isOfTerm || start < last.span[1])) {
        last.tokens.push(token);
        last.span[1] = Math.max(last.span[1], widened(chars, [start, end])[1]);
      } else if (chars.slice(start, end).join("").trim()) {
        words.push({ span: widened(chars, [start, end]), tokens: [token] });
      }
    });
    // The confidences belong to the strings between blanks.
    const isBlank = (char) => " \t\n\r".includes(char ?? " ");
    let count = -1;
    const stringAt = chars.map((char, at) => (!isBlank(char) && isBlank(chars[at - 1]) ? ++count : count));
    return words.map(({ span, tokens }) => ({
      span,
      tokens,
      text: chars.slice(...span).join(""),
      rules: distinct(tokens.map((token) => this.rules[this.written_by[token]])),
      confidence: this.confidences[stringAt[span[0]]] ?? 1,
    }));
  }

  // An unsure word that the model could only copy makes its sentence doubtful, however sure the rest is.
  get isDoubtful() {
    const isCopied = ({ rules, confidence }) => rules[0].kind === "unknown" && confidence < DOUBTFUL_BELOW;
    return this.confidence < DOUBTFUL_SENTENCE_BELOW || this.words.some(isCopied);
  }

  sourceText(span) {
    return this.sourceChars.slice(...span).join("");
  }

  // Returns the spans of the whole source words that some source tokens belong to, in order.
  #sourceWords(tokens) {
    const spans = tokens.sort((a, b) => a - b).map((at) => widened(this.sourceChars, this.source_tokens[at]));
    return spans.filter((span, at) => span[0] < span[1] && (!at || span[0] >= spans[at - 1][1]));
  }

  // Returns the spans of the source words that a word is aligned to. A word of letters does not
  // come from punctuation, even if one of its pieces has such a link.
  sourcesOf(word) {
    const links = this.alignment.filter(([, target]) => word.tokens.includes(target));
    const spans = this.#sourceWords(links.map(([source]) => source));
    return hasLetter(word.text) ? spans.filter((span) => hasLetter(this.sourceText(span))) : spans;
  }

  // Returns the spans of the source words that a word's rules match themselves, not through a gap.
  sourcesOfRules(word) {
    const terminals = word.rules.flatMap((rule) => {
      const children = this.rules.filter(({ parent }) => this.rules[parent] === rule);
      const [first, end] = rule.span;
      const covered = Array.from({ length: end - first }, (_, at) => first + at);
      return covered.filter((at) => !children.some(({ span }) => span[0] <= at && at < span[1]));
    });
    return this.#sourceWords(terminals);
  }

  // Returns the source phrases that a user may change to correct a word, as /v1/ways takes them:
  // first the words that are aligned to it, then the span of its rule and of each rule above that.
  phrasesAround(word) {
    const sources = this.sourcesOf(word);
    const spans = sources.length ? [[sources[0][0], sources.at(-1)[1]]] : [];
    for (let rule = word.rules[0]; rule; rule = this.rules[rule.parent]) {
      const [first, end] = rule.span;
      const isShort = end - first <= MAX_PHRASE_TOKENS || !spans.length;
      if (rule.kind !== "glue" && first < end && isShort) {
        spans.push(widened(this.sourceChars, [this.source_tokens[first][0], this.source_tokens[end - 1][1]]));
      }
    }
    const phrases = spans
      .map(([start, end]) => ({
        before: this.sourceText([0, start]),
        text: this.sourceText([start, end]),
        after: this.sourceText([end]),
      }))
      .filter(({ text }) => (hasLetter(word.text) ? hasLetter(text) : text.trim()));
    return [...new Map(phrases.map((phrase) => [phrase.text, phrase])).values()];
  }
}
