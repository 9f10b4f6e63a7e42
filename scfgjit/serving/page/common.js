// Helpers that the page's scripts share, for making elements and sending requests.
// A string only ever becomes a text node, never markup, so no translation can inject HTML.

export const $ = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

// Wraps a text so that, if it runs right to left, it does not reorder what stands around it.
export const bidiIsolate = (text) => element("bdi", {}, text);

export function showStatus(message) {
  $("status").textContent = message;
}

// Makes the browser download a blob as a file.
export function saveFile(name, blob) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Sends a GET, or a POST if there is a body (FormData, or an object that goes as JSON).
// Returns the response, or throws the server's error message.
export async function request(path, body, signal) {
  const isJson = body && !(body instanceof FormData);
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: isJson ? { "Content-Type": "application/json" } : {},
    body: isJson ? JSON.stringify(body) : body,
    signal,
  });
  if (response.ok) return response;
  throw new Error((await response.json().catch(() => ({}))).error ?? response.statusText);
}

// Wraps `task(signal, ...args)` so that each call aborts the one before it, which also stops the
// server's search for that one. Any other failure is shown in the status line.
export function latestOnly(task) {
  let controller;
  return async (...args) => {
    controller?.abort();
    controller = new AbortController();
    const { signal } = controller;
    try {
      await task(signal, ...args);
    } catch (error) {
      if (!signal.aborted) showStatus(error.message);
    }
  };
}
