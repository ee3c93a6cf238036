// Keyboard shortcuts. They rest while someone types, and can be switched off.
import { dialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { facts } from "../kit/layout.js";
import { preference } from "../kit/preferences.js";
import { href, navigate } from "../kit/router.js";
import { destinations, main } from "./frame.js";
import { currentRealm } from "./pages.js";

const FOCUSABLE = /** @type {"a"} */ ("a, button");

export function showShortcuts() {
  const places = destinations(currentRealm()).filter(({ key }) => key);
  const all = [
    ["/", "Investigate a token, an address, a name or an id"],
    ["f", "Add a filter"],
    ["j", "Next row; Enter opens it"],
    ["k", "Previous row"],
    ...places.map(({ key, label }) => [`g ${key}`, `Go to ${label}`]),
    ["?", "Show this list"],
  ];
  const pairs = all.map(([keys, meaning]) => [keys.split(" ").map((key) => h("kbd", null, key)), meaning]);
  return dialog({ title: "Keyboard shortcuts" }, () => facts(pairs));
}

/** @param {number} step */
function moveRow(step) {
  const rows = [...main.querySelectorAll("tbody tr:not(.detail)")].filter((row) => row.querySelector(FOCUSABLE));
  const row = rows[rows.findIndex((it) => it.contains(document.activeElement)) + step];
  row?.querySelector(FOCUSABLE)?.focus();
}

/** @type {Record<string, () => unknown>} */
const ACTIONS = {
  "/": () => (document.getElementById("clue") ?? document.getElementById("search"))?.focus(),
  "?": showShortcuts,
  f: () => document.getElementById("add-filter")?.click(),
  j: () => moveRow(1),
  k: () => moveRow(-1),
};

export function listenForKeys() {
  let previous = "";
  document.addEventListener("keydown", (event) => {
    const isBusy = event.target instanceof Element && event.target.closest("input, textarea, select, dialog");
    if (isBusy || event.ctrlKey || event.metaKey || event.altKey || preference("shortcuts") === "off") return;
    const place = previous === "g" && destinations(currentRealm()).find(({ key }) => key === event.key);
    const action = place ? () => navigate(href(place.path)) : ACTIONS[event.key];
    previous = event.key;
    if (!action) return;
    event.preventDefault();
    action();
  });
}
