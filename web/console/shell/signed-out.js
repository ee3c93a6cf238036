// Signing in and out, and what is shown until the console can start.
import { BASE, send } from "../kit/api.js";
import { dialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { form } from "../kit/form.js";
import { button } from "../kit/layout.js";
import { prefer, preference } from "../kit/preferences.js";
import { currentPath, href } from "../kit/router.js";
import { session } from "../kit/session.js";
import { failure, notice } from "../kit/states.js";

const REFUSALS = new Map([
  ["unknown_realm", "Nobody signs in to the console from a realm of that name."],
  ["realm_needed", "Give the realm that your account is in."],
  ["cancelled", "The sign-in was cancelled."],
  ["expired", "The sign-in took too long. Try again."],
  ["no_role", "You signed in, but your account has no role. Ask an administrator for one."],
  [
    "not_allowed",
    "You signed in, but a policy keeps you out or your account may not use annalist.admin. Ask an administrator.",
  ],
  ["unavailable", "Signing in is not possible just now. Try again in a moment."],
]);

let isAsking = false;

/** @param {string} title @param {...import("../kit/dom.js").Child} children */
function gate(title, ...children) {
  document.title = `${title} · Annalist`;
  const logo = h("img", { src: `${BASE}/assets/icon.svg`, alt: "", width: 28, height: 28 });
  const box = h("div", { class: "card" }, h("div", { class: "card-body stack" }, h("h1", null, title), children));
  return h("main", { class: "gate" }, h("p", { class: "brand" }, logo, "Annalist"), box);
}

/** Takes what the fragment holds out of the address bar and the history. */
export function takeFragment() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  history.replaceState(null, "", location.pathname + location.search);
  return { link: fragment.get("link"), error: fragment.get("error") };
}

/** @param {string | null | undefined} realm */
function signInUrl(realm) {
  return href("/sign-in", { realm, next: (currentPath() || "/") + location.search });
}

/**
 * A link is used by a click and never by itself, because mail scanners run scripts.
 * @param {string} link
 */
export function linkOffer(link) {
  const submit = async () => {
    await send("POST", "/session", { link });
    location.reload();
  };
  const lead = h("p", null, "This link works once. It signs you in with the roles of the token that made it.");
  return gate("Sign in to the console", lead, form({ fields: [], label: "Sign in", submit }));
}

/** @param {string | null} error why the last attempt failed */
export function signedOut(error) {
  const hint = "Where your own account is. Leave it empty if only one realm has administrators.";
  const submit = (/** @type {{ realm?: string }} */ { realm }) => {
    prefer("home", realm ?? "");
    location.assign(signInUrl(realm));
  };
  return gate(
    "Sign in to the console",
    error && notice("bad", REFUSALS.get(error) ?? "The sign-in failed."),
    form({
      fields: [{ name: "realm", label: "Realm", hint }],
      values: { realm: preference("home") },
      label: "Continue",
      submit,
    }),
    h(
      "p",
      { class: "muted small" },
      "No account yet? ",
      h("code", null, "annalist console"),
      " prints a one-time link.",
    ),
  );
}

/** @param {unknown} error */
export function unreachable(error) {
  return gate(
    "The console could not start",
    failure(error, () => location.reload()),
  );
}

/** The page stays, so that what was typed can be saved after signing in again in another tab. */
export async function sessionEnded() {
  if (isAsking) return;
  isAsking = true;
  await dialog({ title: "Your session has ended" }, (close) => [
    h("p", null, "To keep what you have typed, sign in from another tab and then come back to this one."),
    h(
      "div",
      { class: "row form-foot" },
      button(
        "Sign in again",
        () => (session.me.home ? location.assign(signInUrl(session.me.home)) : location.reload()),
        {
          tone: "primary",
        },
      ),
      button("Stay here", close),
    ),
  ]);
  isAsking = false;
}

export async function signOut() {
  await send("DELETE", "/session");
  location.assign(href("/"));
}
