// Reads findings, newest first, and says which of them have been followed by a containment.
import { all, get, now, path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { address, ago, shortId, visible, words } from "../kit/format.js";
import { badge, link } from "../kit/layout.js";
import { empty } from "../kit/states.js";
import { table } from "../kit/table.js";

/** @import { Json, Query } from "../kit/api.js" */

/** The names of the built-in rules. @type {Record<string, string>} */
export const RULES = {
  password_spraying: "Password spraying",
  distributed_spraying: "Spraying from many addresses",
  brute_force: "Brute force",
  success_after_failures: "Success after failures",
  refresh_token_reuse: "Refresh token reuse",
  new_device: "New device",
  impossible_travel: "Impossible travel",
  safeguard_off: "Safeguard switched off",
  role_given: "Administrative role given",
  factors_reset: "Second factors reset",
  mass_export: "Mass export",
};
export const STATUSES = ["open", "acknowledged", "resolved", "dismissed"];
export const SEVERITIES = ["critical", "high", "medium", "low"];
/** With a filter, this many pages are read in search of a match before the reader is asked. */
const MAX_SIFTED_PAGES = 10;

/**
 * Sets `contained` to the event that contained each finding's person or else its session after it, if one did.
 * @param {string} realm
 * @param {Json[]} findings oldest first
 */
export async function markContained(realm, findings) {
  if (!findings.some(({ user_id }) => user_id)) return;
  const acts = await all("/events", "events", { realm, type: "UserContained", since: findings[0].time });
  for (const finding of findings) {
    const ofPerson = acts.find((act) => act.user_id === finding.user_id && act.time > finding.time);
    finding.contained = ofPerson ?? finding.session_contained;
  }
}

/**
 * The API lists findings oldest first only, so a page of their events, newest first, says which to ask for.
 * @param {string} realm
 * @param {Query} filters of events
 * @param {{ limit: number, after?: number } & Query} paging and the filters of findings
 * @returns {Promise<{ rows: Json[], next: number | null, usernames: Record<string, string> }>}
 */
export async function findingsIn(realm, filters, { limit, rule, after, ...sifting }) {
  for (let pages = 1; ; pages++) {
    const query = { ...filters, realm, type: "FindingRaised", order: "newest", limit, after };
    const { events, next, usernames } = await get("/events", query);
    const wanted = events.filter((/** @type {Json} */ event) => !rule || event.data.rule === rule);
    after = next;
    /** @type {Json[]} */
    const rows = [];
    for (let from = wanted.at(-1)?.position - 1; from < wanted[0]?.position;) {
      const narrowing = {
        ...sifting,
        user: filters.user,
        client: filters.client,
        rule,
        limit: wanted.length,
        after: from,
      };
      const answer = await get(path`/realms/${realm}/findings`, narrowing);
      rows.push(...answer.findings.filter((/** @type {Json} */ finding) => finding.position <= wanted[0].position));
      Object.assign(usernames, answer.usernames);
      from = answer.next ?? Infinity;
    }
    if (rows.length === 0 && next && pages < MAX_SIFTED_PAGES) continue;
    await markContained(realm, rows);
    return { rows: rows.reverse(), next, usernames };
  }
}

/** @param {string} rule a built-in one, or the realm's own */
export function ruleName(rule) {
  return Object.hasOwn(RULES, rule) ? RULES[rule] : words(rule);
}

/** @param {Json} finding */
export function isGrave(finding) {
  return ["critical", "high"].includes(finding.severity);
}

/** Whether it still needs somebody. @param {Json} finding */
export function isOpen({ status, contained }) {
  return !contained && ["open", "acknowledged"].includes(status);
}

/** @param {Json} finding */
export function severity(finding) {
  return badge(words(finding.severity), isGrave(finding) ? "bad" : finding.severity === "medium" ? "warn" : undefined);
}

/** @param {Json} finding */
export function standing({ status, contained }) {
  if (contained && ["open", "acknowledged"].includes(status)) return badge("Contained", "good");
  return badge(words(status), status === "open" ? "info" : status === "resolved" ? "good" : undefined);
}

/** One that nobody has touched is in bold. @param {string} realm @param {Json} finding */
export function findingLink(realm, finding) {
  const isNew = finding.status === "open" && !finding.contained;
  return link(
    h(isNew ? "b" : "span", null, ruleName(finding.rule)),
    path`/realms/${realm}/findings/${finding.position}`,
  );
}

/**
 * The gravest few, for the overview.
 * @param {string} realm
 * @param {Json[]} findings
 * @param {Record<string, string>} usernames
 * @param {number} most
 */
export function findingBriefs(realm, findings, usernames, most) {
  /** @param {Json} finding */
  const about = ({ user_id, ip }) => (user_id ? visible(usernames[user_id] ?? shortId(user_id)) : address(ip));
  return table({
    label: "Open findings",
    class: "compact",
    columns: [
      { label: "Severity", class: "narrow", cell: severity },
      { label: "Finding", cell: (finding) => findingLink(realm, finding) },
      { label: "About", cell: about },
      { label: "When", class: "narrow muted optional", cell: (finding) => ago(finding.time, now()) },
    ],
    rows: findings
      .toSorted((one, other) => SEVERITIES.indexOf(one.severity) - SEVERITIES.indexOf(other.severity))
      .slice(0, most),
    empty: empty("No open findings", "What the detection rules match will be listed here."),
  });
}
