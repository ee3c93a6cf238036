// What surrounds every page: the navigation, the realm switcher and the search box.
import { searchBox } from "../investigation/search-box.js";
import { BASE } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { icon } from "../kit/icons.js";
import { badge } from "../kit/layout.js";
import { menu } from "../kit/menu.js";
import { currentPath, href, isAllowed, parameters } from "../kit/router.js";
import { may, seesPseudonyms, session } from "../kit/session.js";
import { toasts } from "../kit/states.js";
import { navigation, routes } from "../routes.js";
import { accountMenu } from "./account.js";

export const main = h("main", { id: "main", tabindex: -1 });

const sections = h("nav", { class: "sections", id: "sections", "aria-label": "Console" });
const tools = h("div", { class: "tools" });
const toggle = h(
  "button",
  { type: "button", class: "icon-button nav-toggle", "aria-label": "Menu", "aria-controls": "sections" },
  icon("menu"),
);

/**
 * The entries of the navigation that may be opened in a realm, with their real paths.
 * @param {string | undefined} realm
 */
export function destinations(realm) {
  return navigation.flatMap((item) => {
    const path = item.path.replace(":realm", encodeURIComponent(realm ?? ""));
    const route = routes.find((it) => parameters(it.path, path));
    return route && isAllowed(route, realm) ? [{ ...item, pattern: item.path, path }] : [];
  });
}

/** @param {string | undefined} realm */
function currentDestination(realm) {
  const around = destinations(realm).filter(({ path }) => `${currentPath()}/`.startsWith(`${path}/`));
  return around.sort((one, other) => other.path.length - one.path.length)[0];
}

/**
 * Choosing a realm leads to the same section of it.
 * @param {string} realm
 */
function realmSwitcher(realm) {
  const here = currentDestination(realm)?.pattern;
  const links = session.realms.map(({ name, display_name }) => {
    const places = destinations(name);
    const place = places.find(({ pattern }) => pattern === here && pattern.includes(":realm")) ?? places[0];
    const aside = display_name !== name && h("span", { class: "muted" }, display_name);
    return h("a", { href: href(place?.path ?? "/"), "aria-current": name === realm && "true" }, name, aside);
  });
  const label = [h("span", { class: "muted" }, "Realm"), h("strong", null, realm), icon("chevron")];
  return menu({ label, id: "realm", class: "button drop" }, () => links);
}

/** @param {string | undefined} realm */
export function updateFrame(realm) {
  const [places, current] = [destinations(realm), currentDestination(realm)];
  const groups = [...new Set(places.map(({ section }) => section))].map((section) => {
    const items = places.filter((place) => place.section === section);
    const links = items.map(({ path, label, icon: sign, count }) => {
      const props = { href: href(path), "aria-current": path === current?.path && "page" };
      return h("li", null, h("a", props, icon(sign), label, realm && count?.(realm)));
    });
    return [h("p", null, section), h("ul", { "aria-label": section }, links)];
  });
  fill(sections, groups).querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  fill(
    tools,
    realm && realmSwitcher(realm),
    realm && may("inspect", realm) && searchBox(realm),
    may("history", realm) && seesPseudonyms(realm ?? null) && badge("Names are pseudonyms", "info"),
    session.me.read_only && badge("Read-only copy", "warn"),
    accountMenu(),
  );
  toggle.ariaExpanded = "false";
}

export function frame() {
  toggle.addEventListener("click", () => (toggle.ariaExpanded = String(toggle.ariaExpanded !== "true")));
  const skip = h("button", { type: "button", class: "button skip", onclick: () => main.focus() }, "Skip to the page");
  const logo = h("img", { src: `${BASE}/assets/icon.svg`, alt: "", width: 22, height: 22 });
  const brand = h("a", { class: "brand", href: href("/") }, logo, h("span", null, "Annalist"));
  return [h("header", { class: "top" }, skip, toggle, brand, tools), sections, main, toasts];
}
