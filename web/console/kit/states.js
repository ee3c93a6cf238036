// What is shown while loading, when there is nothing, and when something went wrong or well.
import { ApiError } from "./api.js";
import { fill, h } from "./dom.js";
import { capitalised } from "./format.js";
import { icon } from "./icons.js";

/** @import { Child } from "./dom.js" */
/** @typedef {"good" | "bad" | "warn" | "info"} Tone */

const TOAST_MS = 6000;

export const toasts = h("div", { class: "toasts", role: "status" });

/**
 * An error as a sentence. One that is not the API's is a fault of the console, and is reported as such.
 * @param {unknown} error
 */
export function explain(error) {
  if (!(error instanceof ApiError)) reportError(error);
  const text = capitalised(error instanceof Error ? error.message : String(error));
  return /[.?!]$/.test(text) ? text : `${text}.`;
}

/** @param {string} title @param {Child} [text] @param {Child} [action] */
export function empty(title, text, action) {
  return h(
    "div",
    { class: "empty" },
    h("p", { class: "empty-title" }, title),
    text ? h("p", null, text) : null,
    action,
  );
}

/** @param {Tone} tone @param {...Child} children */
export function notice(tone, ...children) {
  const sign = { good: "check", bad: "alert", warn: "alert", info: "clock" }[tone];
  return h("div", { class: `notice ${tone}`, role: tone === "bad" && "alert" }, icon(sign), h("div", null, children));
}

/** @param {unknown} error @param {() => unknown} retry */
export function failure(error, retry) {
  const mayPass = !(error instanceof ApiError) || error.status < 400 || error.status >= 429;
  const again = mayPass && h("button", { type: "button", class: "button small", onclick: retry }, "Try again");
  return h("div", { class: "mishap" }, notice("bad", h("span", null, explain(error)), again));
}

/**
 * Shows a placeholder until the content has come.
 * @param {() => Child | Promise<Child>} content
 */
export function load(content) {
  const box = h("div", { class: "loaded" });
  const attempt = async () => {
    box.setAttribute("aria-busy", "true");
    fill(box, h("div", { class: "skeleton" }, h("span", { class: "unseen" }, "Loading"), h("i"), h("i"), h("i")));
    try {
      fill(box, await content());
    } catch (error) {
      fill(box, failure(error, attempt));
    }
    box.removeAttribute("aria-busy");
  };
  attempt();
  return box;
}

/**
 * A passing message. One about a failure stays until it is dismissed.
 * @param {string} text
 * @param {Tone} [tone]
 */
export function toast(text, tone = "good") {
  const dismiss = { type: "button", class: "icon-button", "aria-label": "Dismiss", onclick: () => box.remove() };
  const sign = icon(tone === "good" ? "check" : "alert");
  /** @type {HTMLDivElement} */
  const box = h("div", { class: `toast ${tone}` }, sign, h("span", null, text), h("button", dismiss, icon("close")));
  toasts.append(box);
  if (tone !== "bad") setTimeout(() => box.remove(), TOAST_MS);
}
