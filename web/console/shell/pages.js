// Draws the page that the address names. The old one stays until the new one is ready.
import { ApiError, UNREACHABLE } from "../kit/api.js";
import { fill } from "../kit/dom.js";
import { card, linkButton, page } from "../kit/layout.js";
import { prefer, preference } from "../kit/preferences.js";
import { currentPath, href, isAllowed, navigate, parameters, refresh } from "../kit/router.js";
import { session } from "../kit/session.js";
import { empty, explain, failure } from "../kit/states.js";
import { routes } from "../routes.js";
import { destinations, main, updateFrame } from "./frame.js";

const FAILED = "This page could not be shown";

let visit = new AbortController();
/** @type {string | undefined} */
let drawnPath;

/** The realm of the address, or else the one that was used last. */
export function currentRealm() {
  const names = session.realms.map(({ name }) => name);
  const wanted = [parameters("/realms/:realm(/.*)?", currentPath())?.realm, preference("realm"), names[0]];
  return wanted.find((name) => name && names.includes(name)) ?? undefined;
}

/** @param {string} title @param {string} text */
function deadEnd(title, text) {
  return page({ title }, card({}, empty(text, null, linkButton("Go to the start", "/"))));
}

/** @param {string} path @param {AbortSignal} signal */
async function content(path, signal) {
  if (path === "") return deadEnd("Nothing to show", "Your roles open no page of the console.");
  const route = routes.find((it) => parameters(it.path, path));
  if (!route) return deadEnd("Not found", "The console has no page at this address.");
  const params = parameters(route.path, path) ?? {};
  if (params.realm && params.realm !== currentRealm()) {
    return deadEnd("Not found", "There is no such realm, or you have no role in it.");
  }
  if (!isAllowed(route, params.realm)) return deadEnd("Not allowed", "Your roles do not include this page.");
  const draw = await route.page().catch(() => null);
  // A browser remembers that a script failed to load until the document is loaded again.
  if (!draw) return page({ title: FAILED }, failure(new ApiError(0, UNREACHABLE), () => location.reload()));
  try {
    const view = { realm: params.realm ?? "", params, query: new URLSearchParams(location.search), path, signal };
    return await draw(view);
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return deadEnd("Not found", explain(error));
    return page({ title: FAILED }, failure(error, refresh));
  }
}

/** @returns {Promise<void>} */
export async function drawPage() {
  const [path, realm] = [currentPath(), currentRealm()];
  const home = path === "" && destinations(realm)[0];
  if (home) return navigate(href(home.path), { replace: true });
  if (realm) prefer("realm", realm);

  visit.abort();
  const { signal } = (visit = new AbortController());
  const focusedId = document.activeElement?.id;
  if (path !== drawnPath) document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  updateFrame(realm);
  main.ariaBusy = "true";
  const node = await content(path, signal);
  if (signal.aborted) return;

  // The height is held so that a page that is drawn again does not jump while its parts load.
  main.style.minHeight = path === drawnPath ? `${scrollY + innerHeight - main.offsetTop}px` : "";
  fill(main, node).ariaBusy = null;
  const heading = main.querySelector("h1");
  const titles = [heading?.textContent, path.startsWith("/realms/") && realm, "Annalist"];
  document.title = titles.filter(Boolean).join(" · ");
  if (path !== drawnPath) scrollTo(0, 0);
  const same = path === drawnPath && focusedId ? document.getElementById(focusedId) : null;
  const wanted = main.querySelector(/** @type {"input"} */ ("[autofocus]"));
  (same ?? wanted ?? (drawnPath === undefined ? null : heading))?.focus({ preventScroll: true });
  drawnPath = path;
}
