// Talks to the server, and holds what the page knows of it.

import { $ } from "./common.js";
import { stored } from "./storage.js";

const BUDGET_SECONDS = 5; // after this, the server answers from a narrow search

export const session = {
  server: null, // the answer of /v1/server
  model: null, // the selected one of its models
};

// A failure that may pass by itself, so that it is worth trying again.
export class Unavailable extends Error {}

// Sends a GET, or a POST if there is a body (FormData, or an object that goes as JSON).
// Returns the response, or throws an error whose message is for the user.
export async function request(path, body, signal) {
  const isJson = body && !(body instanceof FormData);
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: isJson ? { "Content-Type": "application/json" } : {},
    body: isJson ? JSON.stringify(body) : body,
    signal,
  }).catch((error) => {
    throw signal?.aborted ? error : new Unavailable("The server does not answer.");
  });
  if (response.ok) return response;
  const message = (await response.json().catch(() => ({}))).error ?? response.statusText;
  if (message.includes("get an API key")) throw new Error("This server needs an API key. Enter it above.");
  const mayPass = [429, 502, 503, 504].includes(response.status);
  throw new (mayPass ? Unavailable : Error)(`${message.replace(/^Invalid request: /, "")}.`);
}

function modelFields() {
  const { source, target } = session.model;
  return { source, target, api_key: $("key").value };
}

// Returns the fields that every search has (`Search` in schemas.py).
export const searchFields = () =>
  ({ ...modelFields(), corrections: Object.fromEntries(stored("corrections", session.model)) });

// Asks the selected model something that needs no search.
export const ask = async (path, fields, signal) =>
  (await request(path, { ...modelFields(), ...fields }, signal)).json();

export const search = (path, fields, signal) =>
  ask(path, { ...searchFields(), budget: BUDGET_SECONDS, ...fields }, signal);

// Returns the properties of an element that holds text of the "source" or the "target" language.
export const inLanguage = (side) =>
  ({ lang: session.model[side], dir: session.model.directions[Number(side === "target")] });
