// Translates the files that are chosen or dropped, one after another, each with its own progress.

import { $, bidiIsolate, button, element, formatNumber, saveFile } from "./common.js";
import { request, searchFields, session } from "./server.js";

let queue = Promise.resolve();

const megabytes = (bytes) => `${formatNumber(Math.ceil(bytes / 1e4) / 100)} MB`;

export function showFileLimits() {
  const { suffixes, file_limit } = session.server;
  $("file").accept = suffixes.join();
  $("kinds").textContent = `Up to ${megabytes(file_limit)} each; text in UTF-8. The kinds are ${suffixes.join(" ")}`;
}

function requireFit(file) {
  const { suffixes, file_limit } = session.server;
  if (!suffixes.some((suffix) => file.name.toLowerCase().endsWith(suffix))) {
    throw new Error("this kind of file is not supported. Save it as one of the kinds above.");
  }
  if (!file.size) throw new Error("the file is empty. Choose one that has text.");
  if (file.size > file_limit) {
    throw new Error(`it has ${megabytes(file.size)}, and the limit is ${megabytes(file_limit)}. Split it into parts.`);
  }
}

function upload(path, file, search, translations = {}) {
  const form = new FormData();
  form.append("file", file);
  form.append("search", JSON.stringify(search));
  form.append("translations", JSON.stringify(translations));
  form.append("api_key", $("key").value);
  return request(path, form);
}

// Downloads a file's translation, and returns its name. `translations` has reviewed sentences.
export async function saveTranslation(file, search, translations) {
  const response = await upload("v1/document", file, search, translations);
  // The header reads: attachment; filename*=UTF-8''a_en.md
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  saveFile(name, await response.blob());
  return name;
}

export const sentencesOf = async (file, search) =>
  (await (await upload("v1/document/sentences", file, search)).json()).sentences;

function addFile(file, onReview) {
  const search = searchFields(); // The user may choose another pair while the file waits.
  const item = element("li", { className: "row" });
  const show = (className, message, ...controls) =>
    item.replaceChildren(element("span", { className }, bidiIsolate(file.name), `: ${message}`), ...controls);
  const progress = (properties) => element("progress", { ariaLabel: file.name, ...properties });
  const translate = async () => {
    try {
      requireFit(file);
      show("", "translating", progress());
      if (file.size < 1000 && !(await file.text()).trim()) throw new Error("the file has only blanks. Choose one that has text.");
      const name = await saveTranslation(file, search);
      show("success", `saved as ${name}`, button("Review", () => onReview(file)));
    } catch (error) {
      const cause = error.message.replace(`${file.name}:`, "").replace(/^(\d+):/, "line $1:").trim();
      show("error", cause, button("Try again", enqueue));
    }
  };
  const enqueue = () => {
    show("", "waiting", progress({ value: 0 }));
    queue = queue.then(translate);
  };
  $("files").append(item);
  enqueue();
}

// `onReview` is called with a file that the user wants to go through.
export function listenToFiles(onReview) {
  const addAll = (files) => {
    for (const file of files) addFile(file, onReview);
    $("files").lastElementChild?.scrollIntoView({ block: "nearest" });
  };
  $("file").addEventListener("change", () => {
    addAll([...$("file").files]);
    $("file").value = ""; // so that choosing the same file again is a change
  });
  for (const eventType of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(eventType, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", eventType === "dragover");
      if (eventType === "drop") addAll([...event.dataTransfer.files]);
    });
  }
}
