// Lets the user type a sentence's translation, while the model proposes the rest.
//
// Tab takes the next word of the proposal, and the End key all of it. Without a proposal, Tab moves
// on as usual. Enter confirms what is typed, and Escape cancels.

import { UNSPACED_LETTER, button, element, latestOnly } from "./common.js";
import { inLanguage, search } from "./server.js";

// Returns the next word of a proposal, with the spaces around it.
function nextWord(rest) {
  const words = new Intl.Segmenter(undefined, { granularity: "word" });
  const [, lead, word, trail] = rest.match(/^(\s*)(\S*)(\s*)/);
  // In a script without spaces, a run of letters has many words.
  const isUnspaced = UNSPACED_LETTER.test(word);
  const first = isUnspaced ? words.segment(word).containing(0).segment : word;
  return lead + first + (first === word ? trail : "");
}

export class Editor {
  #completion = ""; // the last proposal, with the text that it starts with
  #pending = null; // the request for a new one

  // `handlers` has `onInput(text)`, `onConfirm(text)` and `onCancel()`.
  constructor(source, text, handlers) {
    this.source = source;
    this.handlers = handlers;
    this.typed = element("span", { className: "typed" });
    this.proposal = element("span", { className: "proposal" });
    this.spoken = element("span", { className: "note", ariaLive: "polite" });
    this.input = element("textarea", {
      ...inLanguage("target"), className: "box", rows: 1, value: text, ariaLabel: "Your translation",
      oninput: () => this.#onInput(), onkeydown: (event) => this.#onKey(event),
    });
    const under = element("div", { ...inLanguage("target"), className: "box", ariaHidden: "true" }, this.typed, this.proposal);
    this.element = element(
      "div", { className: "translation" },
      element("div", { className: "editor" }, under, this.input),
      element(
        "div", { className: "tools" },
        this.spoken,
        button("Next word", () => this.#take(nextWord)),
        button("Confirm", () => handlers.onConfirm(this.input.value)),
        button("Cancel", handlers.onCancel),
      ),
    );
    this.#propose();
  }

  get #rest() {
    const typed = this.input.value;
    return this.#completion.startsWith(typed) ? this.#completion.slice(typed.length) : "";
  }

  #show() {
    this.typed.textContent = this.input.value;
    this.proposal.textContent = this.#rest;
    const next = nextWord(this.#rest).trimEnd();
    const word = next && (this.input.value + next).split(/\s/).at(-1).slice(-20);
    this.spoken.replaceChildren(...(word ? ["Tab takes ", element("bdi", {}, word)] : ["Enter confirms"]));
  }

  #complete = latestOnly(async (signal) => {
    const fields = { text: this.source, prefix: this.input.value };
    this.#completion = (await search("v1/complete", fields, signal)).text;
    this.#show();
  });

  // While the user types along the proposal, it stays as it is.
  #propose() {
    this.#show();
    if (this.#rest) return;
    const pending = this.#complete().then(() => this.#pending === pending && (this.#pending = null));
    this.#pending = pending;
  }

  #onInput() {
    this.handlers.onInput(this.input.value);
    this.#propose();
  }

  async #take(part) {
    await this.#pending;
    const end = this.input.value.length;
    this.input.focus();
    this.input.setSelectionRange(end, end);
    // Unlike setting the value, this can be undone. It sends the event "input".
    document.execCommand("insertText", false, part(this.#rest));
  }

  #onKey(event) {
    if (event.isComposing || event.shiftKey) return;
    const isAtEnd = this.input.selectionStart === this.input.value.length;
    const mayTake = isAtEnd && (this.#rest || this.#pending);
    const actions = {
      Enter: () => this.handlers.onConfirm(this.input.value),
      Escape: this.handlers.onCancel,
      Tab: mayTake && (() => this.#take(nextWord)),
      End: mayTake && (() => this.#take((rest) => rest)),
    };
    if (!actions[event.key]) return;
    event.preventDefault();
    actions[event.key]();
  }
}
