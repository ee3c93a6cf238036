// Sorts a story into sessions and their grants, and finds where an address changed.

/** @typedef {any} Event */
/**
 * Events that are alike and follow each other.
 * @typedef {object} Step
 * @property {Event[]} events
 * @property {boolean} away it came from another address than the one at which its holder began
 * @property {string | null} from the address before, if this is the first step from a new one
 */
/** @typedef {{ kind: "session" | "grant" | "loose", id: string, steps: Step[], lanes: Lane[] }} Lane */

/** What records the work of the system or of a reader, and so nothing that a person's devices did. */
const BACKGROUND = ["AuditRead", "FindingRaised", "FileEntryApplied", "ReasonStated", "SessionUsed"];

/**
 * The grant that an event belongs to, if any.
 * @param {Event} event
 * @returns {string | undefined}
 */
export function grantOf(event) {
  return event.stream.match(/^grant-(.+)/)?.[1] ?? event.data?.grant_id ?? undefined;
}

/** @param {Event} event */
function isByOperator({ actor, user_id }) {
  return actor === "system" || actor.startsWith("admin:") || (actor.startsWith("user:") && actor !== `user:${user_id}`);
}

/**
 * Whose address an event has, by names of which the first is its own and any other is where it must have started.
 * A browser, a client's server and an API each have their own, so a step from one to the next is no change.
 * @param {Event} event
 * @returns {string[]}
 */
function holders(event) {
  const [grant, browser] = [grantOf(event), `session ${event.session_id}`];
  if (!event.ip || isByOperator(event) || event.data?.endpoint === "introspection") return [];
  if (event.type === "DeviceApproved" || event.type === "CodeIssued" || !grant) {
    if (!event.session_id || event.type === "LogoutDelivered") return [];
    return event.type === "LoginSucceeded" ? [browser, `user ${event.user_id}`] : [browser];
  }
  // A public client runs where the person does.
  return event.data?.client_proof?.method === "none" ? [`grant ${grant}`, browser] : [`grant ${grant}`];
}

/**
 * For each event whose address is not its holder's first: by position, the address before if this one is new.
 * @param {Event[]} events oldest first
 */
export function addressChanges(events) {
  /** @type {Map<string, string[]>} */
  const seen = new Map();
  /** @type {Map<number, string | null>} */
  const changes = new Map();
  for (const event of events) {
    const [own, origin] = holders(event);
    if (!own) continue;
    const earlier = seen.get(own) ?? seen.get(origin) ?? [];
    const isNew = earlier.length > 0 && !earlier.includes(event.ip);
    if (isNew) changes.set(event.position, earlier[earlier.length - 1]);
    else if (seen.has(own) && earlier[0] !== event.ip) changes.set(event.position, null);
    seen.set(own, [...new Set([...(seen.get(own) ?? []), event.ip])]);
    if (origin?.startsWith("user")) seen.set(origin, [...new Set([...(seen.get(origin) ?? []), event.ip])]);
  }
  return changes;
}

/** @param {Lane[]} lanes @param {Lane["kind"]} kind @param {string} id */
function laneIn(lanes, kind, id) {
  const found = lanes.find((lane) => lane.kind === kind && lane.id === id);
  return found ?? lanes[lanes.push({ kind, id, steps: [], lanes: [] }) - 1];
}

/** @param {Event[]} events oldest first @param {number} [cut] no step spans this position */
export function lanesOf(events, cut = Infinity) {
  const changes = addressChanges(events);
  /** @type {Lane[]} */
  const roots = [];
  for (const event of events.filter(({ type }) => !BACKGROUND.includes(type))) {
    const grant = grantOf(event);
    const session = event.session_id && laneIn(roots, "session", event.session_id);
    const isLoose = !session && !grant;
    if (isLoose && (event.outcome !== "failure" || isByOperator(event))) continue;
    const lane = grant
      ? laneIn(session ? session.lanes : roots, "grant", grant)
      : session || laneIn(roots, "loose", "");
    const [step, last] = [lane.steps.at(-1), lane.steps.at(-1)?.events.at(-1)];
    const isAlike = last?.type === event.type && last.ip === event.ip && last.position <= cut === event.position <= cut;
    if (isAlike) step.events.push(event);
    else
      lane.steps.push({
        events: [event],
        away: changes.has(event.position),
        from: changes.get(event.position) ?? null,
      });
  }
  return roots;
}
