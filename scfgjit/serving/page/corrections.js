// The user's terms for each language pair. They last as long as the tab.

import { $, element, isolated, save } from "./common.js";

const squeezed = (text) => text.trim().replace(/\s+/g, " ");
const cell = (text) => (text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text);

export class Corrections {
  constructor({ source, target }, onChange) {
    this.name = `glossary-${source}-${target}.tsv`;
    this.terms = new Map(JSON.parse(sessionStorage.getItem(this.name) ?? "[]"));
    this.onChange = onChange;
    this.show();
  }

  get glossary() {
    return Object.fromEntries(this.terms);
  }

  // Without a target, the term is removed.
  async set(source, target) {
    this.terms.delete(squeezed(source));
    if (target?.trim()) this.terms.set(squeezed(source), squeezed(target));
    sessionStorage.setItem(this.name, JSON.stringify([...this.terms]));
    this.show();
    await this.onChange();
  }

  show() {
    const item = ([source, target]) => {
      const onclick = () => this.set(source).then(() => $("source").focus());
      const remove = element("button", { onclick, ariaLabel: `Remove ${source}` }, "×");
      return element("li", {}, isolated(source), " → ", isolated(target), " ", remove);
    };
    $("terms").replaceChildren(...[...this.terms].map(item));
    $("corrections").hidden = !this.terms.size;
  }

  download() {
    const rows = [...this.terms].map((sides) => `${sides.map(cell).join("\t")}\n`);
    save(this.name, new Blob(rows, { type: "text/tab-separated-values" }));
  }
}
