// Calls to the service's public routes, and the API key, which lives in this tab alone.

import { el } from "./dom.js";
import { ask } from "./questions.js";

const KEY = "echodrive.key";
let asking = null;

/** The service's problem details. Status 0 means that it did not answer. */
export class Problem extends Error {
  constructor(details) {
    super(details.detail);
    Object.assign(this, details);
  }
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

async function askForKey(refused) {
  const input = el("input", { type: "password", "aria-label": "API key", required: true, pattern: "[ -~]+", autocomplete: "off" });
  const title = refused ? "That key was refused" : "This service needs its API key";
  await ask({ title, lines: ["The key is kept until you close this tab."], input, yes: "Use key" });
  sessionStorage.setItem(KEY, input.value.trim());
  asking = null;
}

async function send(method, path, body, signal) {
  for (;;) {
    await asking;
    const key = sessionStorage.getItem(KEY);
    const json = body !== undefined && !(body instanceof FormData);
    const headers = { ...(json && { "Content-Type": "application/json" }), ...(key && { Authorization: `Bearer ${key}` }) };
    let response;
    try {
      response = await fetch(path, { method, headers, body: json ? JSON.stringify(body) : body, signal, cache: "no-store" });
    } catch (error) {
      if (error.name === "AbortError") throw error;
      throw new Problem({ status: 0, detail: "The service does not answer. Check that it is running." });
    }
    if (response.ok) return response;
    if (response.status !== 401) {
      const details = await response.json().catch(() => ({}));
      throw new Problem({ detail: `The service answered ${response.status}.`, ...details, status: response.status });
    }
    if (key === sessionStorage.getItem(KEY)) asking ??= askForKey(key !== null);
  }
}

export const get = async (path, signal) => (await send("GET", path, undefined, signal)).json();
export const post = async (path, body, signal) => (await send("POST", path, body, signal)).json();
export const remove = (path) => send("DELETE", path);

/** Repeats a computation for as long as the service is too busy for it. Never use it for the AWG. */
export async function patiently(call, onWait) {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (error.status !== 429) throw error;
      onWait?.();
      await pause(1);
    }
  }
}

/** Saves through fetch, since a plain link could not carry the key. */
export async function download(path, name) {
  const href = URL.createObjectURL(await (await send("GET", path)).blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
