// What an answer of /v1/translate says about its tokens. Its places count code points.

const DOUBT = 0.5;
const LONGEST_PHRASE = 12;
const IN_WORD = /(?![\p{sc=Han}\p{scx=Hira}\p{scx=Kana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Mymr}\p{sc=Tibt}])[\p{L}\p{M}]/u;

export class Answer {
  constructor(text, fields) {
    Object.assign(this, fields, { read: [...text], written: [...fields.text] });
    this.links = this.target_tokens.map(() => []);
    for (const [source, target] of this.alignment) this.links[target].push(source);
    let word = -1;
    const isBlank = (letter) => " \t\n\r".includes(letter ?? " ");
    this.wordAt = this.written.map((letter, at) =>
      !isBlank(letter) && isBlank(this.written[at - 1]) ? ++word : word);
  }

  rule(token) {
    return this.rules[this.written_by[token]];
  }

  confidence(token) {
    return this.confidences[this.wordAt[this.target_tokens[token][0]]] ?? 1;
  }

  isDoubtful(token) {
    return this.confidence(token) < DOUBT;
  }

  // The source tokens that the rule itself reads, without those of its gaps.
  readBy(token) {
    const inner = this.rules.filter((rule) => rule.parent === this.written_by[token]);
    const [first, end] = this.rule(token).span;
    const all = Array.from({ length: end - first }, (_, at) => first + at);
    return all.filter((at) => !inner.some(({ span }) => span[0] <= at && at < span[1]));
  }

  // A glossary knows only whole words.
  stretch([first, end]) {
    let [start, stop] = [this.source_tokens[first][0], this.source_tokens[end - 1][1]];
    const isInside = (at) => [at - 1, at].every((own) => IN_WORD.test(this.read[own] ?? ""));
    while (isInside(start)) start--;
    while (isInside(stop)) stop++;
    const part = (...borders) => this.read.slice(...borders).join("");
    return { before: part(0, start), text: part(start, stop), after: part(stop) };
  }

  // Those around a target token, from its own source words outwards.
  phrases(token) {
    const links = this.links[token];
    const spans = links.length ? [[links[0], links.at(-1) + 1]] : [];
    for (let rule = this.rule(token); rule; rule = this.rules[rule.parent]) {
      if (rule.kind !== "glue" && rule.span[0] < rule.span[1]) spans.push(rule.span);
    }
    const short = spans.filter(([first, end], at) => !at || end - first <= LONGEST_PHRASE);
    const found = short.map((span) => this.stretch(span)).filter(({ text }) => text.trim());
    return [...new Map(found.map((phrase) => [phrase.text, phrase])).values()];
  }

  sentence(token) {
    const [root] = this.rules;
    if (root.label !== "LINE") return this.read.join("");
    let rule = token === null ? this.rules[1] : this.rule(token);
    while (rule.parent) rule = this.rules[rule.parent];
    return this.stretch(rule.span).text;
  }
}
