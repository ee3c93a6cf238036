// The events of a realm or of the whole log, and the page of one event.
import { h } from "../kit/dom.js";
import { count } from "../kit/format.js";
import { card, link, page } from "../kit/layout.js";
import { amended } from "../kit/router.js";
import { may } from "../kit/session.js";
import { load } from "../kit/states.js";
import { eventShape, eventsAt, eventsLens, eventsPath } from "./event-list.js";
import { explorer } from "./explorer.js";
import { COMMON, chip } from "./filters.js";
import { PERIODS } from "./groups.js";
import { proof } from "./proof.js";
import { envelope, leads, payload } from "./record.js";
import { sentence } from "./sentence.js";
import { TEMPLATES } from "./templates.js";

const FILTERS = [
  { name: "type", label: "Type", example: "One or more, with commas", choices: Object.keys(TEMPLATES).sort() },
  ...Object.values(COMMON),
  { name: "actor", label: "Actor", example: "A username, or such as admin:ops" },
];

/** Acts of an administrator that change nothing. */
const VISITS = ["AuditRead", "AdminRequestRefused", "ConsoleLinkIssued", "ConsoleSignedIn", "ConsoleSignedOut"];
/** A change is what its sentence says that an actor did. */
const CHANGES = Object.keys(TEMPLATES).filter(
  (type) => TEMPLATES[type].startsWith("{actor}") && !VISITS.includes(type),
);

/** @type {import("../kit/router.js").Page} */
export function eventsPage(view) {
  const isChanges = view.query.get("only") === "changes" && !view.query.has("type");
  // Each search is itself an event, so they would soon be all that is on the first page.
  const hidesReads = !view.query.has("reads") && !view.query.has("type") && !isChanges;
  const everywhere = may("history") && [" ", link("See all realms", "/events", Object.fromEntries(view.query)), "."];
  return explorer(view, {
    title: view.realm ? "Events" : "Events of all realms",
    lead: view.realm
      ? ["All that has happened in this realm.", everywhere]
      : "The whole log, with the server's own events.",
    key: "events",
    route: "/events",
    fixed: { realm: view.realm, except: hidesReads ? "AuditRead" : null, type: isChanges ? CHANGES.join() : null },
    newestFirst: { order: "newest" },
    filters: FILTERS,
    dimensions: ["type", "client_id", "user_id", "actor", "ip", "outcome", ...PERIODS],
    shape: eventShape,
    extra: [
      hidesReads && chip("Without", "reads of the trail", amended(view, { reads: "shown" })),
      isChanges && chip("Only", "changes", amended(view, { only: null })),
    ],
  });
}

/** @type {import("../kit/router.js").Page} */
export async function eventPage(view) {
  const lens = eventsLens(view.realm || null);
  const [event] = await eventsAt(lens, [view.params.position]);
  const unprovable = h("p", { class: "muted" }, "Proofs are for global administrators, auditors and responders.");
  const head = {
    title: `Event ${count(event.position)}`,
    crumbs: [["Events", eventsPath(lens.realm)]],
    actions: leads(event),
  };
  return page(
    head,
    card({}, h("p", { class: "headline" }, sentence(lens, event))),
    h(
      "div",
      { class: "columns level" },
      card({ title: "Record" }, envelope(lens, event)),
      card({ title: "Data" }, payload(event)),
    ),
    card({ title: "Proof" }, may("prove") ? load(() => proof(event)) : unprovable),
  );
}
