// The dialog with the pictures of one sentence. They fit its width until the user zooms in.

import { $, button, element, latestOnly, saveFile } from "./common.js";
import { search } from "./server.js";

const ZOOM_STEP = 1.5;
const MAX_ZOOM = 12;

let zoom = 1;

function setZoom(value) {
  zoom = Math.min(Math.max(value, 1), MAX_ZOOM);
  $("drawn").style.setProperty("--zoom", zoom);
}

function figure([name, svg]) {
  const shown = svg.replaceAll("￭", "▪"); // Few fonts have the first.
  const image = element("img", { alt: `The ${name}`, src: `data:image/svg+xml,${encodeURIComponent(shown)}` });
  image.style.setProperty("--width", `${svg.match(/width="(\d+)"/)[1]}px`);
  const save = () => saveFile(`${name}.svg`, new Blob([svg], { type: "image/svg+xml" }));
  return [image, button(`Save the ${name}`, save)];
}

export const showPictures = latestOnly(async (signal, text) => {
  const { pictures } = await search("v1/translate", { text, pictures: true, confidences: false }, signal);
  $("drawn").replaceChildren(...Object.entries(pictures).filter(([, svg]) => svg).flatMap(figure));
  setZoom(1);
  $("pictures").showModal();
});

export function listenToPictures() {
  $("zoom-in").addEventListener("click", () => setZoom(zoom * ZOOM_STEP));
  $("zoom-out").addEventListener("click", () => setZoom(zoom / ZOOM_STEP));
  $("close-pictures").addEventListener("click", () => $("pictures").close());
}
