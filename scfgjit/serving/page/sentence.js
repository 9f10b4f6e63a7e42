// One row of the workbench: a source sentence, its translation, and what the user can do with it.
//
// A row shows the editor, or else the translation that the user has confirmed, or else the model's.
// It sends the event "learned" when the model has changed, and "changed" when only it has.

import { button, element, showStatus } from "./common.js";
import { Editor } from "./editor.js";
import { showMatches } from "./matches.js";
import { explain, pin, release } from "./panel.js";
import { showPictures } from "./pictures.js";
import { ask, inLanguage, session } from "./server.js";
import { stored, update } from "./storage.js";
import { moveByKey, showWords } from "./words.js";

const DOCUMENT_TAG = /<\/?g\d+>|<x\d+\/>/g; // stands for the markup of an uploaded file
const PLACEHOLDER = /%(?:\(\w+\)|\d+\$)?[sd](?![a-z])|\{\w+\}/g; // the common ones of programs

const tagsOf = (text) => (text.match(DOCUMENT_TAG) ?? []).sort().join(" ");
// A translation may number its placeholders, to change their order.
const placeholdersOf = (text) => (text.match(PLACEHOLDER) ?? []).map((each) => each.replace(/\d+\$/, ""));

// Returns why a translation may not be confirmed, if there is a reason.
function faultOf(source, translation) {
  if (!translation) return "Type a translation, or cancel.";
  if (tagsOf(translation) !== tagsOf(source)) return `The translation must have just these tags: ${tagsOf(source) || "none"}.`;
  const kept = placeholdersOf(translation);
  const lost = placeholdersOf(source).find((each) => !kept.includes(each));
  return lost && `The translation must keep ${lost}.`;
}

export class Sentence {
  answer = null; // the model's, which may be for an earlier text
  editor = null;
  isFresh = false; // whether the answer is for this text, and for the model as it is now
  #answeredText = null; // the text that `answer` is for
  #earlier = ""; // what was confirmed here before the source changed
  #learning = null; // the request to learn what was last confirmed

  constructor() {
    this.sourceBox = element("div", { className: "original", ...inLanguage("source") });
    this.box = element("div", { className: "words", ...inLanguage("target") });
    this.matches = element("details", { className: "matches", hidden: true });
    this.note = element("span", { className: "note" });
    this.editButton = button("Edit", () => this.edit(this.translation));
    this.confirmButton = button("Confirm", () => this.#confirm(this.translation));
    this.undoButton = button("Undo", () => this.#undo());
    this.earlierButton = button("My earlier version", () => this.edit(this.#earlier));
    const pictures = button("Pictures", () => showPictures(this.text));
    const tools = [this.note, this.editButton, this.confirmButton, this.undoButton, this.earlierButton, pictures];
    this.view = element("div", { className: "translation" }, this.box, element("div", { className: "tools" }, ...tools));
    this.element = element("li", { className: "sentence" }, this.sourceBox, this.view, this.matches);
    this.#listenToWords();
  }

  #listenToWords() {
    const forWord = (action) => ({ target }) => target.word && this.isFresh && action(this, target);
    this.box.addEventListener("mouseover", forWord(explain));
    this.box.addEventListener("focusin", forWord(explain));
    // A click that ends the selection of some text opens nothing.
    this.box.addEventListener("click", (event) => getSelection().isCollapsed && forWord(pin)(event));
    this.box.addEventListener("keydown", (event) => {
      if (!["Enter", " "].includes(event.key)) return moveByKey(this.box, event);
      event.preventDefault();
      forWord(pin)(event);
    });
  }

  get translation() {
    return this.confirmed?.text ?? this.answer?.text ?? "";
  }

  get isDoubtful() {
    return !this.confirmed && Boolean(this.answer?.isDoubtful);
  }

  // `edits` and `drafts` are the stored maps.
  setSource({ before, text }, edits, drafts) {
    if (text !== this.text && this.confirmed) this.#earlier = this.confirmed.text;
    this.isFresh &&= text === this.text;
    Object.assign(this, { before, text, confirmed: edits.get(text) });
    if (!this.isFresh) this.sourceBox.textContent = text;
    if (drafts.has(text) && !this.editor) this.#openEditor(drafts.get(text));
    drafts.delete(text); // A sentence that occurs twice gets one editor.
    this.show();
  }

  setAnswer(answer) {
    release(this);
    Object.assign(this, { answer, isFresh: true });
    this.#answeredText = this.text;
    showMatches(this.matches, this.text, answer.matches ?? [], (text) => this.edit(text));
    this.show();
  }

  // Brings the row up to date. With `isStale`, it says that its translation could not be renewed.
  show(isStale = false) {
    const { answer, confirmed } = this;
    const shown = confirmed?.text ?? answer;
    if (shown !== this.shown) {
      const hadFocus = this.box.contains(document.activeElement);
      if (confirmed || !answer) this.box.textContent = this.translation;
      else showWords(this.box, answer);
      if (hadFocus) (this.box.firstElementChild ?? this.editButton).focus({ preventScroll: true });
      this.shown = shown;
    }
    isStale &&= !confirmed;
    const states = { stale: isStale, confirmed: Boolean(confirmed), doubtful: this.isDoubtful };
    for (const [name, isSet] of Object.entries(states)) this.element.classList.toggle(name, isSet);
    this.note.textContent = isStale ? "Out of date" : this.#note();
    this.confirmButton.hidden = Boolean(confirmed);
    this.confirmButton.disabled = isStale || this.#answeredText !== this.text;
    this.undoButton.hidden = !confirmed;
    this.earlierButton.hidden = Boolean(confirmed) || !this.#earlier;
  }

  #note() {
    if (this.confirmed) return this.confirmed.isLearned ? "Learned" : "Confirmed";
    if (!this.answer) return "…";
    const confidence = `${Math.round(100 * this.answer.confidence)}% sure`;
    return [confidence, ...(this.isDoubtful ? ["doubtful"] : []), ...this.answer.warnings].join("; ");
  }

  #send(type) {
    this.element.dispatchEvent(new Event(type, { bubbles: true }));
  }

  #openEditor(text) {
    this.editor?.element.remove();
    this.editor = new Editor(this.text, text, {
      onInput: (draft) => update("drafts", session.model, (drafts) => drafts.set(this.text, draft)),
      onConfirm: (draft) => this.#confirm(draft),
      onCancel: () => this.#closeEditor(),
    });
    this.view.hidden = true;
    this.view.after(this.editor.element);
  }

  edit(text) {
    release(this);
    this.#openEditor(text);
    this.editor.input.focus();
  }

  #closeEditor() {
    update("drafts", session.model, (drafts) => drafts.delete(this.text));
    this.editor?.element.remove();
    this.editor = null;
    this.view.hidden = false;
    this.editButton.focus();
  }

  #setConfirmed(confirmed, model, source) {
    update("edits", model, (edits) => (confirmed ? edits.set(source, confirmed) : edits.delete(source)));
    if (source === this.text) this.confirmed = confirmed;
    this.show();
    this.#send("changed");
  }

  async #confirm(typed) {
    const [model, source, text] = [session.model, this.text, typed.trim()];
    const fault = faultOf(source, text);
    if (fault) return showStatus(fault, "error");
    release(this);
    // Undo must still forget an earlier version, if learning this one fails.
    this.#setConfirmed({ text, isLearned: Boolean(this.confirmed?.isLearned) }, model, source);
    this.#closeEditor();
    this.#focusNextRow();
    if (!model.learns) return showStatus("Confirmed, and kept in this browser.", "success");
    this.#learning = this.#learn(model, source, text);
  }

  #focusNextRow() {
    let row = this.element.nextElementSibling;
    while (row && !row.offsetParent) row = row.nextElementSibling; // The filter may hide some.
    row?.querySelector(".translation:not([hidden]) button")?.focus();
  }

  async #learn(model, source, text) {
    try {
      await ask("v1/learn", { pairs: [{ text: source, translation: text }] });
    } catch (error) {
      return showStatus(`${error.message} The sentence is kept in this browser, but not learned: edit and confirm it again.`, "error");
    }
    this.#setConfirmed({ text, isLearned: true }, model, source);
    showStatus("The model has learned the sentence.", "success");
    this.#send("learned");
  }

  async #undo() {
    await this.#learning;
    if (!this.confirmed) return;
    const [model, source, { isLearned }] = [session.model, this.text, this.confirmed];
    try {
      if (isLearned && model.learns) await ask("v1/forget", { pairs: [{ text: source }] });
    } catch (error) {
      return showStatus(error.message, "error");
    }
    showStatus("");
    this.#setConfirmed(undefined, model, source);
    this.editButton.focus();
    if (isLearned) this.#send("learned");
  }
}
