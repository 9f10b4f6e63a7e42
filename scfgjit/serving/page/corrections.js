// The user's corrections: source phrases with forced translations, which every request sends as
// its glossary. Each language pair has a list in sessionStorage, which lasts as long as the tab.

import { $, bidiIsolate, element, saveFile } from "./common.js";

const normaliseSpaces = (text) => text.trim().replace(/\s+/g, " ");
// Quotes a cell as spreadsheets do, which is what `--glossary` reads.
const quoted = (text) => (text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text);
// An apostrophe keeps a spreadsheet from running a cell as a formula; `--glossary` takes it off.
const tsvCell = (text) => quoted(/^'*\s*[-=+@]/.test(text) ? `'${text}` : text);

export class Corrections {
  // `onChange` is awaited after each change, so that the page can translate again.
  constructor({ source, target }, onChange) {
    this.fileName = `glossary-${source}-${target}.tsv`;
    this.terms = new Map(JSON.parse(sessionStorage.getItem(this.fileName) ?? "[]"));
    this.onChange = onChange;
    this.show();
  }

  get glossary() {
    return Object.fromEntries(this.terms);
  }

  // Sets the translation of a source phrase. Without a target, it removes the correction.
  async set(source, target) {
    this.terms.delete(normaliseSpaces(source));
    if (target?.trim()) this.terms.set(normaliseSpaces(source), normaliseSpaces(target));
    sessionStorage.setItem(this.fileName, JSON.stringify([...this.terms]));
    this.show();
    await this.onChange();
  }

  show() {
    const listItem = ([source, target]) => {
      const onclick = () => this.set(source).then(() => $("source").focus());
      const remove = element("button", { onclick, ariaLabel: `Remove ${source}` }, "×");
      return element("li", {}, bidiIsolate(source), " → ", bidiIsolate(target), " ", remove);
    };
    $("terms").replaceChildren(...[...this.terms].map(listItem));
    $("corrections").hidden = !this.terms.size;
  }

  download() {
    const rows = [...this.terms].map((sides) => `${sides.map(tsvCell).join("\t")}\n`);
    saveFile(this.fileName, new Blob(rows, { type: "text/tab-separated-values" }));
  }
}
