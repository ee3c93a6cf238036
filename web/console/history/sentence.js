// Says an event as a plain sentence, in which people and clients can be links.
import { deletedUsers } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { address, capitalised, count, shortId, time, visible, words } from "../kit/format.js";
import { TEMPLATES } from "./templates.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Child } from "../kit/dom.js" */
/**
 * How a list shows its values.
 * @typedef {object} Lens
 * @property {string | null} realm
 * @property {Record<string, string>} usernames by user id
 * @property {(filter: string, value: string) => string | null} pivot where a click on a value leads, if anywhere
 */

/**
 * A value that leads to the same list, narrowed to it.
 * @param {Lens} lens
 * @param {string} filter
 * @param {string | null | undefined} value
 * @param {string} [text]
 */
export function pivot(lens, filter, value, text) {
  if (!value) return null;
  const [url, shown] = [lens.pivot(filter, value), filter === "ip" ? address(value) : visible(text ?? value)];
  return url ? h("a", { class: "pivot", href: url }, shown) : h("span", null, shown);
}

/** @param {Lens} lens @param {string} id @param {string | null} [typed] the name to use if theirs is not known */
export function person(lens, id, typed) {
  const name = pivot(lens, "user", id, lens.usernames[id] ?? typed ?? `user ${shortId(id)}`);
  return h("b", null, name, deletedUsers.has(id) && h("span", { class: "muted" }, " (deleted)"));
}

/** @param {Lens} lens @param {string} text such as `admin:ops` @returns {Child} */
export function actor(lens, text) {
  const [kind, name] = [text.split(":", 1)[0], text.slice(text.indexOf(":") + 1)];
  if (kind === "user") return person(lens, name);
  if (kind === "client") return h("b", null, pivot(lens, "client", name));
  if (kind === "admin" || kind === "api")
    return [kind === "api" ? "the API " : "the token ", h("b", null, visible(name))];
  return kind === "system" ? "the server" : "someone";
}

/** What keeps an account up to date, in words. @param {string} source such as `directory:corp` */
export function sourceName(source) {
  const [, kind, name] = source.match(/^(import|push|directory):(.*)$/) ?? [];
  if (kind === "import") return `an import from ${visible(capitalised(name))}`;
  if (kind === "push") return visible(name.toUpperCase());
  return kind ? `the directory ${visible(name)}` : `the provider ${visible(source)}`;
}

/** @param {Json} value @param {string | undefined} manner @returns {Child} */
function spoken(value, manner) {
  if (value === null || value === undefined || value === "") return null;
  if (manner === "words" && value === "api") return "API";
  if (manner === "ifAny" && value === 0) return null;
  if (manner === "source") return sourceName(value);
  if (manner === "time") return time(value);
  if (manner === "role") return `${spoken(value.role, "words")} in ${value.realm ?? "all realms"}`;
  if (Array.isArray(value)) return value.map((item) => spoken(item, manner)).join(", ") || null;
  if (typeof value === "number") return count(value);
  if (typeof value !== "object")
    return visible(manner ? words(String(value).replaceAll(".", " ")).toLowerCase() : String(value));
  const members = Object.entries(value).map(([name, member]) => `${spoken(name, "words")} ${spoken(member, manner)}`);
  return members.join(", ");
}

/** @param {Lens} lens @param {Json} event @param {string} placeholder @returns {Child} */
function resolve(lens, event, placeholder) {
  const [name, manner] = placeholder.split(":");
  const data = event.data ?? {};
  if (name === "actor") return actor(lens, event.actor);
  if (manner === "actor") return data[name] && actor(lens, data[name]);
  if (name === "client") return event.client_id && h("b", null, pivot(lens, "client", event.client_id));
  if (name !== "user")
    return spoken(
      name.split(".").reduce((outer, key) => outer?.[key], data),
      manner,
    );
  const id = event.user_id ?? data.holder;
  if (id) return person(lens, id, data.username ?? data.profile?.username);
  return data.username ? ["“", h("b", null, pivot(lens, "username", data.username)), "”"] : null;
}

/** @param {Lens} lens @param {Json} event */
export function sentence(lens, event) {
  const template = TEMPLATES[event.type] ?? `${words(event.type)}[, for {user}][, at {client}]`;
  /** @type {Record<string, string>} */
  const unknown = { user: "someone", client: "a client" };
  const parts = template.split(/[[\]]/).flatMap((clause, index) => {
    const pieces = clause.split(/[{}]/);
    const filled = pieces.map((piece, place) => (place % 2 ? (resolve(lens, event, piece) ?? null) : piece));
    if (index % 2 && filled.includes(null)) return [];
    return filled.flatMap((piece, place) => piece ?? unknown[pieces[place]] ?? "(not shown)");
  });
  const [first, ...rest] = parts.filter((part) => part !== "");
  return h("span", { class: "sentence" }, typeof first === "string" ? capitalised(first) : first, rest, ".");
}
