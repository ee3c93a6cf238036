// The menu of whoever is signed in: their roles, their preferences and the way out.
import { h, uniqueId } from "../kit/dom.js";
import { LOCAL_ZONE, visible, words } from "../kit/format.js";
import { button } from "../kit/layout.js";
import { menu } from "../kit/menu.js";
import { prefer, preference } from "../kit/preferences.js";
import { refresh } from "../kit/router.js";
import { session } from "../kit/session.js";
import { showShortcuts } from "./keyboard.js";
import { signOut } from "./signed-out.js";

export function applyTheme() {
  document.documentElement.dataset.theme = preference("theme") ?? "system";
}

/**
 * @param {string} label
 * @param {import("../kit/preferences.js").Preference} name
 * @param {string[][]} choices
 * @param {() => unknown} [apply]
 */
function setting(label, name, choices, apply) {
  const id = uniqueId();
  const options = choices.map(([value, text]) => h("option", { value, selected: value === preference(name) }, text));
  const onchange = () => {
    prefer(name, select.value);
    apply?.();
  };
  const select = h("select", { id, onchange }, options);
  return h("div", { class: "setting" }, h("label", { for: id }, label), select);
}

export function accountMenu() {
  const { name, roles } = session.me;
  const held = roles.map(({ role, realm }) => h("li", null, `${words(role)} in ${realm ?? "all realms"}`));
  const label = h("span", { class: "account-name" }, visible(name));
  return menu({ label, icon: "user", id: "account", class: "button quiet account" }, () => [
    h("div", { class: "menu-note" }, h("strong", null, visible(name)), h("ul", { class: "muted small" }, held)),
    h("hr"),
    setting(
      "Theme",
      "theme",
      [
        ["system", "As the system"],
        ["light", "Light"],
        ["dark", "Dark"],
      ],
      applyTheme,
    ),
    setting(
      "Times in",
      "zone",
      [
        ["local", `Local (${LOCAL_ZONE})`],
        ["UTC", "UTC"],
      ],
      refresh,
    ),
    setting("Shortcuts", "shortcuts", [
      ["on", "On"],
      ["off", "Off"],
    ]),
    h("hr"),
    button("Keyboard shortcuts", showShortcuts, { tone: "quiet" }),
    button("Sign out", signOut, { tone: "quiet" }),
  ]);
}
