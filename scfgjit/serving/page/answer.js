// Wraps an answer of /v1/translate, to look up each target token's rule, links and confidence.
//
// A `token` is an index into `target_tokens`. The server counts offsets in code points, and
// JavaScript's strings count UTF-16 units, so both texts are held as arrays of code points.

const DOUBTFUL_BELOW = 0.5; // the confidence under which a word is underlined
const MAX_PHRASE_TOKENS = 12; // a rule that spans more is not offered as a phrase to change
// A letter or a combining mark, except of a script that is written without spaces.
const WORD_LETTER = /(?![\p{sc=Han}\p{scx=Hira}\p{scx=Kana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Mymr}\p{sc=Tibt}])[\p{L}\p{M}]/u;

export class Answer {
  // `fields` is the JSON answer (`Answer` in schemas.py), whose keys become properties.
  constructor(sourceText, fields) {
    Object.assign(this, fields);
    this.sourceChars = [...sourceText];
    this.targetChars = [...fields.text];
    // For each target token, the source tokens that are aligned to it.
    this.links = this.target_tokens.map(() => []);
    for (const [source, target] of this.alignment) this.links[target].push(source);
    // Confidences belong to the words between blanks, so note the word of each character.
    const isBlank = (char) => " \t\n\r".includes(char ?? " ");
    let word = -1;
    this.wordAt = this.targetChars.map((char, at) => {
      if (!isBlank(char) && isBlank(this.targetChars[at - 1])) word++;
      return word;
    });
  }

  // Returns the rule that wrote a target token.
  rule(token) {
    return this.rules[this.written_by[token]];
  }

  confidence(token) {
    return this.confidences[this.wordAt[this.target_tokens[token][0]]] ?? 1;
  }

  isDoubtful(token) {
    return this.confidence(token) < DOUBTFUL_BELOW;
  }

  // Returns the source tokens that the token's rule matches itself, not through a nonterminal.
  sourceTerminals(token) {
    const children = this.rules.filter((rule) => rule.parent === this.written_by[token]);
    const [first, end] = this.rule(token).span;
    const covered = Array.from({ length: end - first }, (_, at) => first + at);
    return covered.filter((at) => !children.some(({ span }) => span[0] <= at && at < span[1]));
  }

  // Cuts the source into { before, text, after } around a span of its tokens, as /v1/ways takes it.
  // The span is widened to whole words, because a glossary cannot match a subword.
  phraseAt([first, end]) {
    let start = this.source_tokens[first][0];
    let stop = this.source_tokens[end - 1][1];
    const isLetter = (at) => WORD_LETTER.test(this.sourceChars[at] ?? "");
    const isInsideWord = (border) => isLetter(border - 1) && isLetter(border);
    while (isInsideWord(start)) start--;
    while (isInsideWord(stop)) stop++;
    const slice = (...borders) => this.sourceChars.slice(...borders).join("");
    return { before: slice(0, start), text: slice(start, stop), after: slice(stop) };
  }

  // Returns the distinct source phrases that a user may change to correct a target token: first the
  // words that are aligned to it, then the span of its rule and of each rule above that.
  phrasesAround(token) {
    const links = this.links[token];
    const spans = links.length ? [[links[0], links.at(-1) + 1]] : [];
    for (let rule = this.rule(token); rule; rule = this.rules[rule.parent]) {
      if (rule.kind !== "glue" && rule.span[0] < rule.span[1]) spans.push(rule.span);
    }
    const phrases = spans
      .filter(([first, end], at) => at === 0 || end - first <= MAX_PHRASE_TOKENS)
      .map((span) => this.phraseAt(span))
      .filter(({ text }) => text.trim());
    return [...new Map(phrases.map((phrase) => [phrase.text, phrase])).values()];
  }

  // Returns the source sentence of a target token, or the first sentence if `token` is null.
  // A text of several sentences has a root labelled LINE, with a child for each of them.
  sourceSentence(token) {
    const [root] = this.rules;
    if (root.label !== "LINE") return this.sourceChars.join("");
    let rule = token === null ? this.rules[1] : this.rule(token);
    while (rule.parent) rule = this.rules[rule.parent]; // stops below the root, which is rule 0
    return this.phraseAt(rule.span).text;
  }
}
