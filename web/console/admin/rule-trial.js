// Runs a rule, as its form has it now, over the past.
import { eventsLens, eventsPath } from "../history/event-list.js";
import { person, pivot } from "../history/sentence.js";
import { path, queryString, send } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { counted, time } from "../kit/format.js";
import { button, card, link } from "../kit/layout.js";
import { explain, notice } from "../kit/states.js";
import { table } from "../kit/table.js";

/** @import { Json } from "../kit/api.js" */

const DAYS = 30;
const SHOWN = 100;
const NUMBERS = ["count", "within_minutes"];

/** @param {HTMLFormElement} form */
function ruleIn(form) {
  const typed = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]).filter(([, text]) => text);
  return Object.fromEntries(typed.map(([name, text]) => [name, NUMBERS.includes(name) ? Number(text) || text : text]));
}

/** A page can be empty and still have a next one. @param {string} realm @param {Json} rule @param {AbortSignal} signal */
async function results(realm, rule, signal) {
  const lens = eventsLens(realm);
  /** @type {Json[]} */
  const rows = [];
  let after;
  do {
    const query = queryString({ since: `${DAYS}d`, limit: SHOWN, after });
    const answer = await send("POST", path`/realms/${realm}/findings/trial` + query, rule);
    Object.assign(lens.usernames, answer.usernames);
    rows.push(...answer.findings);
    after = answer.next;
  } while (after && rows.length < SHOWN && !signal.aborted);
  /** @param {Json} finding */
  const cited = ({ positions }) => link(counted(positions.length, "event"), `${eventsPath(realm)}/${positions.at(-1)}`);
  /** @type {import("../kit/table.js").Column<Json>[]} */
  const columns = [
    { label: "Time", class: "narrow", cell: (finding) => time(finding.time) },
    { label: "User", cell: ({ user_id }) => user_id && person(lens, user_id) },
    { label: "Client", cell: ({ client_id }) => pivot(lens, "client", client_id) },
    { label: "Address", class: "mono optional", cell: ({ ip }) => pivot(lens, "ip", ip) },
    { label: "Cites", cell: cited },
  ];
  return [
    h("p", null, `It would have raised ${after ? "at least " : ""}${counted(rows.length, "finding")} in the last ${DAYS} days.`),
    rows.length > 0 && table({ label: "Trial", class: "compact", columns, rows }),
  ];
}

/** @param {import("../kit/router.js").View} view */
export function ruleTrial({ realm, signal }) {
  const outcome = h("div", { class: "stack", role: "status" });
  const run = async () => {
    const form = outcome.closest("main")?.querySelector("form");
    if (form) fill(outcome, await results(realm, ruleIn(form), signal).catch((error) => notice("bad", explain(error))));
  };
  const lead = "This saves nothing, and raises nothing.";
  return card({ title: "What it would have found", lead, actions: button("Try on the past", run) }, outcome);
}
