// Replays past logins through policies, and shows who would have been denied or challenged.
import { archiveNotice, eventsLens, eventsPath } from "../history/event-list.js";
import { DEMANDS } from "../history/policy.js";
import { rangeOf } from "../history/range.js";
import { person, pivot } from "../history/sentence.js";
import { ApiError, path, send } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { capitalised, count, counted, fromStamp, iso, time, visible, zone } from "../kit/format.js";
import { badge, card, link } from "../kit/layout.js";
import { may, seesPseudonyms } from "../kit/session.js";
import { explain, notice } from "../kit/states.js";
import { pagedTable, table } from "../kit/table.js";
import { paging } from "./parts.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "../history/sentence.js" */

const PERIODS = ["24h", "7d", "30d", "90d", "365d", "all"];
const USUAL = "30d";
const BETWEEN = "between";
const MOST_LOGINS = 1000;
const MOST_PEOPLE = 1000;
const PAGE = 10;

/** Controls that choose a period, and what reads it as the API takes it. */
function periodChooser() {
  const presets = PERIODS.map((since) => [since, rangeOf(new URLSearchParams({ since })).label]);
  const options = [...presets, [BETWEEN, "Between two times"]].map(([value, label]) =>
    h("option", { value, selected: value === USUAL }, label),
  );
  const ends = ["From", "Until"].map((label) =>
    h("input", { "aria-label": label, placeholder: `${label}: YYYY-MM-DD HH:MM`, hidden: true, autocomplete: "off" }),
  );
  const onchange = () => ends.forEach((end) => (end.hidden = choice.value !== BETWEEN));
  /** @type {HTMLSelectElement} */
  const choice = h("select", { "aria-label": "Period", onchange }, options);
  /** @param {HTMLInputElement} end */
  const momentIn = ({ value, ariaLabel }) => {
    if (!value.trim()) return undefined;
    if (!Number.isNaN(fromStamp(value.trim()))) return iso(fromStamp(value.trim()));
    throw new ApiError(400, `Write “${ariaLabel}” like 2027-03-01 or 2027-03-01 14:00, in ${zone()}`);
  };
  const read = () => {
    if (choice.value === BETWEEN) return { since: momentIn(ends[0]), until: momentIn(ends[1]) };
    return choice.value === "all" ? {} : { since: choice.value };
  };
  return { controls: [choice, ends], read };
}

/** @param {Json} answer */
function headline({ checked, affected, unknown, people }) {
  if (checked === 0) return notice("info", "There are no logins to try in this period.");
  const logins = counted(checked, "login");
  if (affected === 0 && unknown > 0) return notice("info", `Of ${logins}, none is known to be affected.`);
  if (affected === 0) return notice("good", `Of ${logins}, none would have been denied or challenged.`);
  const whose = (people.length < MOST_PEOPLE ? "" : "at least ") + counted(people.length, "person", "people");
  return notice("warn", `Of ${logins}, ${count(affected)} would have been denied or challenged, for ${whose}.`);
}

/** What the figures leave out, and what may mislead in them. @param {Json} answer */
function caveats({ unknown, logins, archived }) {
  const fault = logins.find((/** @type {Json} */ it) => it.verdict.fault)?.verdict.fault;
  const why = "the person was erased, the address has expired or the client is gone";
  return [
    fault && notice("bad", `Some are denied because the condition cannot be evaluated for them: ${visible(fault)}`),
    unknown > 0 && notice("info", `${counted(unknown, "login")} cannot be judged: ${why}.`),
    archiveNotice(archived),
  ];
}

/** @param {Json[]} rows */
function byPolicy(rows) {
  return table({
    label: "By policy",
    rows,
    columns: [
      { label: "Policy", cell: (it) => visible(it.name) },
      { label: "Then", cell: (it) => DEMANDS[it.then] },
      { label: "Logins", class: "number", cell: (it) => count(it.logins) },
      { label: "People", class: "number", cell: (it) => count(it.people) },
    ],
  });
}

/** @param {Lens} lens @param {Json[]} people */
function byPerson(lens, people) {
  return pagedTable({
    label: "People affected",
    class: "compact",
    fetch: paging(people, PAGE),
    columns: [
      { label: "Person", cell: (it) => person(lens, it.user_id, it.username) },
      { label: "Denied", class: "number", cell: (it) => count(it.denied) },
      { label: "Challenged", class: "number", cell: (it) => count(it.challenged) },
    ],
  });
}

/** @param {Lens} lens @param {Json[]} logins @param {boolean} namesPolicy */
function byLogin(lens, logins, namesPolicy) {
  /** @param {Json} login */
  const verdict = ({ verdict: { policy, then, fault } }) => [
    fault || then === "deny" ? badge("Denied", "bad") : badge("Challenged", "warn"),
    namesPolicy && ` ${visible(policy)}`,
    fault && h("div", { class: "muted small" }, visible(capitalised(fault))),
  ];
  /** @param {Json} login */
  const when = (login) => link(time(login.time), `${eventsPath(lens.realm)}/${login.position}`);
  return pagedTable({
    label: "Logins affected",
    fetch: paging(logins, PAGE),
    columns: [
      { label: "Time", class: "folding", cell: when },
      { label: "Person", cell: (it) => person(lens, it.user_id, it.username) },
      { label: "Client", cell: (it) => pivot(lens, "client", it.client_id) },
      { label: "Address", class: "mono", cell: (it) => [pivot(lens, "ip", it.ip), it.country && ` ${it.country}`] },
      { label: "Verdict", cell: verdict },
    ],
  });
}

/** @param {string} realm @param {Json} answer */
function details(realm, { affected, policies, people, logins }) {
  const names = Object.fromEntries(people.map((/** @type {Json} */ it) => [it.user_id, it.username]));
  const [lens, areSeveral] = [eventsLens(realm, names), policies.length > 1];
  /** @param {string} title @param {import("../kit/dom.js").Child} content */
  const part = (title, content) =>
    h("div", { class: "stack tight" }, h("h3", null, title), card({ flush: true }, content));
  const latest = logins.length < affected ? `The latest ${count(logins.length)} of these logins` : "Their logins";
  return [
    areSeveral && part("By policy", byPolicy(policies)),
    h(
      "div",
      { class: "columns trial" },
      part("Who", byPerson(lens, people)),
      part(latest, byLogin(lens, logins, areSeveral)),
    ),
  ];
}

/**
 * A card with the trial, for those who may run it.
 * @param {string} realm
 * @param {string} title
 * @param {() => Json[] | Promise<Json[]>} [drafts] without it, the saved policies are tried
 */
export function policyTrial(realm, title, drafts) {
  if (!may("inspect", realm) || !may("history", realm) || seesPseudonyms(realm)) return null;
  const period = periodChooser();
  const [summary, lists] = [h("div", { class: "stack tight", role: "status" }), h("div", { class: "stack" })];
  const action = h("button", { type: "submit", class: "button" }, "Try on the past");
  const question = async () => ({ policies: await drafts?.(), ...period.read(), limit: MOST_LOGINS });
  let edits = 0;

  // An answer about another condition or period must not pass for one about this.
  /** @param {Event} event */
  const forget = ({ target }) => {
    if (target instanceof Element && target.matches("[name=name], [name=description], [name=mode]")) return;
    edits++;
    fill(lists);
    if (summary.hasChildNodes()) fill(summary, h("p", { class: "muted" }, "Something was changed. Try it again."));
  };
  /** @param {SubmitEvent} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    if (action.ariaBusy) return;
    action.ariaBusy = "true";
    action.closest(".page")?.addEventListener("input", forget);
    fill(lists);
    fill(summary, h("p", { class: "muted" }, "Replaying the logins…"));
    const editsBefore = edits;
    try {
      const answer = await send("POST", path`/realms/${realm}/policies/simulate`, await question());
      if (edits === editsBefore) {
        fill(summary, headline(answer), caveats(answer));
        fill(lists, answer.affected > 0 && details(realm, answer));
      }
    } catch (error) {
      fill(summary, notice("bad", explain(error)));
    }
    action.ariaBusy = null;
    summary.scrollIntoView({ block: "nearest" });
  };
  const lead = "As if enforced, with the groups, roles, devices and findings that people had then. This saves nothing.";
  return card({ title, lead }, h("form", { class: "finder", onsubmit }, period.controls, action), summary, lists);
}
