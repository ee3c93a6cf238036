// What the administration pages share: destructive actions, names of people, and history tabs.
import { eventList } from "../history/event-list.js";
import { ApiError, get, path, send } from "../kit/api.js";
import { confirmAction } from "../kit/dialog.js";
import { h, useStyles } from "../kit/dom.js";
import { shortId, visible } from "../kit/format.js";
import { badge, button, link, linkButton } from "../kit/layout.js";
import { href, navigate, refresh } from "../kit/router.js";
import { may, session } from "../kit/session.js";
import { toast } from "../kit/states.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Child } from "../kit/dom.js" */

useStyles(new URL("./admin.css", import.meta.url));

/**
 * @typedef {object} Drastic
 * @property {string} label on the button that opens the dialog
 * @property {string} title
 * @property {Child[] | (() => Promise<Child[]>)} consequences
 * @property {string} [confirm] on the button that does it, if the label does not say enough
 * @property {(reason: string) => Promise<Json>} run
 * @property {string | ((result: Json) => unknown)} done what to say afterwards, or to do
 * @property {string} [leaveTo] the page to go to, if this one will be gone
 * @property {boolean} [isMild] it gives something back, and is not drawn as a danger
 * @property {boolean} [small]
 */

/** A button whose action is first described, and needs a reason. @param {Drastic} action */
export function drastic({ label, title, consequences, confirm = label, run, done, leaveTo, isMild, small }) {
  const ask = async () => {
    const listed = typeof consequences === "function" ? await consequences() : consequences;
    const tone = isMild ? "primary" : "danger";
    const outcome = await confirmAction({ title, consequences: listed, confirm, run, tone });
    if (!outcome) return;
    await (typeof done === "string" ? toast(done) : done(outcome.result));
    await (leaveTo ? navigate(href(leaveTo)) : refresh());
  };
  return button(label, ask, { small });
}

/**
 * A request whose reason is recorded beside its change.
 * @param {string} method
 * @param {string} route
 * @param {Json} [body]
 */
export function because(method, route, body) {
  return (/** @type {string} */ reason) => send(method, route, body, { reason });
}

/** A request whose reason is a field of its body. @param {string} method @param {string} route */
export function stating(method, route) {
  return (/** @type {string} */ reason) => send(method, route, { reason });
}

/**
 * One line of a list of things that can be done: what it is, and its button.
 * @param {string} title
 * @param {Child} text
 * @param {Child} control
 */
export function offer(title, text, control) {
  return h(
    "div",
    { class: "offer" },
    h("div", null, h("strong", null, title), h("p", { class: "muted" }, text)),
    control,
  );
}

/** @param {Child} text */
export function muted(text) {
  return h("span", { class: "muted" }, text);
}

/** @param {string[]} names @param {string} [none] */
export function tags(names, none = "—") {
  return names.length > 0
    ? h(
        "span",
        { class: "tags" },
        names.map((name) => badge(visible(name))),
      )
    : muted(none);
}

/** A link with a second line under it. @param {string} name @param {string} to @param {string | null} [more] */
export function titled(name, to, more) {
  return h("div", null, link(name, to), more ? h("div", { class: "muted small" }, visible(more)) : null);
}

/** @param {string} realm @param {string} id @param {string | null} [name] */
export function userLink(realm, id, name) {
  return link(name || shortId(id), path`/realms/${realm}/users/${id}`);
}

/** The issuer may have a path of its own after it. @param {{ name: string, url?: string }} realm its settings */
export function urlOf({ name, url }) {
  const issuer = session.realms.find((it) => it.name === name)?.issuer ?? "";
  return url?.replace(/\/+$/, "") ?? issuer.match(`^.*?/realms/${name}(?=/|$)`)?.[0] ?? issuer;
}

/** @param {string} realm @param {string} list @param {string} noun */
export function samlButton(realm, list, noun) {
  const to = path`/realms/${realm}/${list}/-/new`;
  return may("administer", realm) && linkButton(`New SAML ${noun}`, to, { icon: "plus" }, { protocol: "saml" });
}

/** Null if there is no such thing. @param {string} route */
export function find(route) {
  return get(route).catch((error) =>
    error instanceof ApiError && error.status === 404 ? null : Promise.reject(error),
  );
}

/** Puts a refusal that names no field beside this one. @param {string} field @returns {(error: Json) => never} */
export function blaming(field) {
  return (error) => {
    throw Object.assign(error, { field: error.field ?? field });
  };
}

/**
 * Naming a group would create it, so a slip in its name must be caught first.
 * @param {string} realm
 * @param {string} name
 */
export async function existingGroup(realm, name) {
  if (await find(path`/realms/${realm}/groups/${name}`)) return;
  throw new ApiError(404, `There is no group ${visible(name)}. Check the spelling, or create it under Groups.`);
}

/**
 * A tab of the events of some types that `isOwn` picks, each with the reason that was stated for it.
 * @param {string | null} realm
 * @param {string[]} types
 * @param {(event: Json) => boolean} [isOwn]
 */
export function historyTab(realm, types, isOwn = () => true) {
  // The list is newest first, so a change comes before its reason.
  const changes = new Set();
  /** @param {Json} event */
  const keep = (event) => {
    if (event.type === "ReasonStated") return changes.has(event.correlation_id);
    return isOwn(event) && Boolean(changes.add(event.correlation_id));
  };
  return {
    id: "history",
    label: "History",
    render: () => eventList(realm, { type: [...types, "ReasonStated"].join() }, keep),
  };
}

/** Gives a list that is already here to `pagedTable`, a page at a time. @param {Json[]} rows */
export function paging(rows, size = 100) {
  return async (after = 0) => ({
    rows: rows.slice(after, after + size),
    next: after + size < rows.length ? after + size : null,
  });
}
