// The box into which anything can be pasted. What it holds may be a token, so it travels in memory and never in a URL.
import { path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { icon } from "../kit/icons.js";
import { href, navigate } from "../kit/router.js";

/** @type {string | undefined} */
let pasted;

/** What was just pasted, if anything. It is given once. */
export function takePasted() {
  const text = pasted;
  pasted = undefined;
  return text;
}

/** @param {string} text */
const unquoted = (text) => text.trim().replace(/^["'`“‘](.*)["'`”’],?$/s, "$1");

/** A token is often copied with its header's name, its scheme or its quotes. @param {string} text */
function bare(text) {
  return unquoted(unquoted(text).replace(/^(authorization:\s*)?(bearer|dpop)\s+/i, ""));
}

/** @param {string} realm @param {{ large?: boolean, value?: string }} [look] */
export function searchBox(realm, { large, value } = {}) {
  // It has no `name`, so that not even a plain submission could put it into a URL.
  const input = h("input", {
    id: large ? "clue" : "search",
    type: "text",
    placeholder: large ? "Token, address, username or id" : "Investigate a token, address, username or id",
    "aria-label": large ? "Token, address, username or id" : "Investigate",
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    autofocus: large,
    value,
  });
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    pasted = bare(input.value) || undefined;
    if (pasted) navigate(href(path`/realms/${realm}/investigate`));
  };
  const end = large ? h("button", { type: "submit", class: "button primary" }, "Trace") : h("kbd", null, "/");
  return h("form", { class: large ? "search large" : "search", onsubmit }, icon("search"), input, end);
}
