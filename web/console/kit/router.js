// Matches the address to a page, and moves between pages without loading the document again.
import { BASE, queryString } from "./api.js";
import { may, mayAnywhere } from "./session.js";

/**
 * @typedef {object} View
 * @property {string} realm empty on a page that is in none
 * @property {Record<string, string>} params
 * @property {URLSearchParams} query
 * @property {string} path below the console's own
 * @property {AbortSignal} signal is aborted when the page is left
 */
/** @typedef {(view: View) => Node | Promise<Node>} Page */
/**
 * @typedef {object} Route
 * @property {string} path such as `/realms/:realm/users/:user`
 * @property {string | string[]} right any one of these is needed
 * @property {boolean} [anyRealm] it is enough to hold the right somewhere
 * @property {() => Promise<Page>} page
 */
/**
 * @typedef {object} NavItem
 * @property {string} section
 * @property {string} label
 * @property {string} path
 * @property {string} icon
 * @property {string} [key]
 * @property {(realm: string) => Node} [count] follows the label
 */

/** @type {() => Promise<void>} */
let draw = async () => {};

/** @param {string} path @param {import("./api.js").Query} [query] */
export function href(path, query) {
  return BASE + path + queryString(query);
}

/**
 * The view's own URL, with some parameters changed; null removes one.
 * @param {View} view
 * @param {import("./api.js").Query} changes
 */
export function amended(view, changes) {
  return href(view.path, { ...Object.fromEntries(view.query), ...changes });
}

/** @param {string} url @param {{ replace?: boolean }} [how] */
export function navigate(url, { replace = false } = {}) {
  if (replace || url === location.pathname + location.search) history.replaceState(null, "", url);
  else history.pushState(null, "", url);
  return draw();
}

/** Draws the page again, from fresh data. */
export function refresh() {
  return draw();
}

export function currentPath() {
  return location.pathname.slice(BASE.length).replace(/\/+$/, "");
}

/** @param {string} pattern @param {string} path @returns {Record<string, string> | null} */
export function parameters(pattern, path) {
  const found = new RegExp(`^${pattern.replace(/:(\w+)/g, "(?<$1>[^/]+)")}$`).exec(path);
  if (!found) return null;
  try {
    return Object.fromEntries(
      Object.entries(found.groups ?? {}).map(([name, text]) => [name, decodeURIComponent(text)]),
    );
  } catch {
    return null;
  }
}

/** @param {Route} route @param {string} [realm] */
export function isAllowed(route, realm) {
  const where = route.path.includes(":realm") ? realm : null;
  return [route.right].flat().some((right) => (route.anyRealm ? mayAnywhere(right) : may(right, where)));
}

/** @param {MouseEvent} event */
function followLink(event) {
  const anchor = event.target instanceof Element && event.target.closest("a[href]");
  const isPlain = event.button === 0 && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
  if (!(anchor instanceof HTMLAnchorElement) || !isPlain || event.defaultPrevented) return;
  const isOurs = anchor.origin === location.origin && `${anchor.pathname}/`.startsWith(`${BASE}/`);
  if (!isOurs || anchor.target || anchor.hash || anchor.hasAttribute("download")) return;
  event.preventDefault();
  navigate(anchor.pathname + anchor.search);
}

/** @param {() => Promise<void>} drawPage */
export function startRouter(drawPage) {
  draw = drawPage;
  document.addEventListener("click", followLink);
  window.addEventListener("popstate", () => draw());
  return draw();
}
