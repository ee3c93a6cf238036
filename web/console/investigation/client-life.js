// A client_id is free again once its client is deleted, so it can have meant several clients. This tells them apart.
import { ApiError, get, path } from "../kit/api.js";

/** @import { Json } from "../kit/api.js" */

const MAX_DELETIONS_READ = 1000;

/** Our own id of the client whose stream an event is in. @param {Json} event */
const ownerOf = (event) => event.stream.slice("client-".length);

/**
 * The filters for a client's own events: from its creation until its client_id was registered again.
 * @param {string} realm
 * @param {Json} client
 */
export async function lifeOf(realm, { id, client_id, created_at, deleted }) {
  const filters = { client: client_id, since: created_at };
  if (!deleted) return filters;
  const { events } = await get("/events", { realm, ...filters, type: "ClientCreated", limit: 2 });
  return { ...filters, until: events.find((/** @type {Json} */ event) => ownerOf(event) !== id)?.time };
}

/**
 * The client with this id or client_id, or else the last one that had the client_id.
 * @param {string} realm
 * @param {string} key
 */
export function lastClient(realm, key) {
  return get(path`/realms/${realm}/clients/${key}`).catch(async (error) => {
    if (!(error instanceof ApiError) || error.status !== 404) throw error;
    const search = { realm, client: key, type: "ClientCreated", order: "newest", limit: 1 };
    const [created] = (await get("/events", search)).events;
    if (!created) throw error;
    return get(path`/realms/${realm}/clients/${ownerOf(created)}`);
  });
}

/**
 * Our own id of a client that was deleted lately. The text may be a secret, so it is compared here and never sent.
 * @param {string} realm
 * @param {string} text
 * @returns {Promise<string | undefined>}
 */
export async function deletedClient(realm, text) {
  const { events } = await get("/events", { realm, type: "ClientDeleted", order: "newest", limit: MAX_DELETIONS_READ });
  const deletion = events.find((/** @type {Json} */ event) => event.client_id === text || ownerOf(event) === text);
  return deletion && ownerOf(deletion);
}

/**
 * Our own id of the client that a client_id meant in a trace, if one of its grants says.
 * @param {Json} trace
 * @param {string} clientId
 * @returns {string | undefined}
 */
export function clientIn({ events, grant_id }, clientId) {
  /** @type {Json[]} */
  const starts = events.filter((/** @type {Json} */ event) => event.client_id === clientId && event.data?.terms);
  return (starts.find(({ stream }) => stream === `grant-${grant_id}`) ?? starts.at(-1))?.data.terms.client_uid;
}
