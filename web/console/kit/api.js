// Calls the admin API under the console's cookie.

/** @typedef {any} Json */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */

export const BASE = document.documentElement.dataset.base ?? "";

const MAX_LISTED = 10_000;
/** The `Date` header has whole seconds, so a smaller difference between the clocks cannot be told from none. */
const NOTICED_SKEW_MS = 5000;

export const UNREACHABLE = "The server cannot be reached.";
/** The ids of the accounts that an answer has said are deleted, which they stay. @type {Set<string>} */
export const deletedUsers = new Set();

let skewMs = 0;

export class ApiError extends Error {
  /** @param {number} status 0 if the server gave no answer @param {string} message @param {string} [field] */
  constructor(status, message, field) {
    super(message);
    this.status = status;
    this.field = field;
  }
}

/** A change was not made, and waits for approval. It is thrown, so that no caller goes on as if it were saved. */
export class Waiting extends ApiError {
  /** A secret that the browser made for the change, which nobody could show later. @type {string | undefined} */
  secret;

  /** @param {Json} request */
  constructor(request) {
    super(202, "Nothing has changed yet. This waits until a second person approves it.");
    this.request = request;
  }
}

/** The time by the server's clock, in milliseconds. */
export function now() {
  return Date.now() + skewMs;
}

/**
 * A template tag that encodes each value as one segment.
 * @param {TemplateStringsArray} parts
 * @param {...unknown} values
 */
export function path(parts, ...values) {
  return String.raw({ raw: parts }, ...values.map((value) => encodeURIComponent(String(value))));
}

/**
 * `?a=b` from the members that have a value, or nothing.
 * @param {Query} [query]
 */
export function queryString(query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== undefined && value !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text && `?${text.replaceAll("%3A", ":").replaceAll("%2C", ",")}`;
}

/** @param {string} method @param {string} route @param {Json} [body] @param {Record<string, string>} [extra] */
async function call(method, route, body, extra) {
  const headers = new Headers({ "X-Annalist-Console": "1", ...extra });
  if (body !== undefined) headers.set("Content-Type", "application/json");
  const response = await fetch(`${BASE}/api${route}`, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new ApiError(0, UNREACHABLE);
  });
  const difference = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  skewMs = Math.abs(difference) > NOTICED_SKEW_MS ? difference : 0;
  if (response.ok) return response;
  if (response.status === 401) window.dispatchEvent(new Event("signedout"));
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `The server answered ${response.status}.`, problem.field);
}

/** @param {Response} response @returns {Promise<Json>} */
async function content(response) {
  if (!response.headers.get("Content-Type")?.includes("json")) return response.text();
  const answer = await response.json().catch(() => {
    throw new ApiError(0, UNREACHABLE);
  });
  for (const id of answer?.deleted_users ?? []) deletedUsers.add(id);
  return answer;
}

/** @param {string} route @param {Query} [query] */
export async function get(route, query) {
  return content(await call("GET", route + queryString(query)));
}

/**
 * A `get` that nobody asked for, which does not keep an idle session alive.
 * @param {string} route
 * @param {Query} [query]
 */
export async function poll(route, query) {
  return content(await call("GET", route + queryString(query), undefined, { "X-Annalist-Background": "1" }));
}

/**
 * A `reason` is recorded with the change. With a `revision`, the change is made only to that one.
 * One that needs approval throws `Waiting`, which the window's event `waiting` also carries.
 * @param {string} method
 * @param {string} route
 * @param {Json} [body]
 * @param {{ reason?: string, revision?: number }} [how]
 */
export async function send(method, route, body, { reason, revision } = {}) {
  const headers = {
    ...(reason && { "Annalist-Reason": encodeURIComponent(reason) }),
    ...(revision !== undefined && { "If-Match": `"${revision}"` }),
  };
  const response = await call(method, route, body, headers);
  const answer = await content(response);
  // An erasure that is scheduled is a 202 too.
  if (response.status !== 202 || !answer.approval) return answer;
  const waiting = new Waiting(answer);
  window.dispatchEvent(new CustomEvent("waiting", { detail: waiting }));
  throw waiting;
}

/**
 * Every page of a list. One that is too long is an error, never a part.
 * @param {string} route
 * @param {string} key
 * @param {Query} [query]
 */
export async function all(route, key, query) {
  /** @type {Json[]} */
  const items = [];
  for (let after; items.length < MAX_LISTED;) {
    const answer = await get(route, { ...query, limit: 1000, after });
    items.push(...answer[key]);
    after = answer.next;
    if (after === null || after === undefined) return items;
  }
  throw new ApiError(0, `There are more than ${MAX_LISTED.toLocaleString("en")} ${key}, which is too many to show.`);
}

/**
 * Hands a file to the browser.
 * @param {Blob} blob
 * @param {string} name
 */
export function save(blob, name) {
  const anchor = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60_000);
}

/**
 * Saves an answer once all of it has come.
 * @param {string} route
 * @param {Query} [query]
 * @param {string} [name]
 */
export async function download(route, query, name) {
  const response = await call("GET", route + queryString(query));
  const blob = await response.blob().catch(() => {
    throw new ApiError(0, "The download broke off, so nothing was saved.");
  });
  const offered = response.headers.get("Content-Disposition")?.match(/filename="(.+)"/)?.[1];
  save(blob, name ?? offered ?? route.slice(route.lastIndexOf("/") + 1));
}
