// The picture of a story: from each sign-in to its session, its grants and their rotations.
import { eventPath } from "../history/record.js";
import { person } from "../history/sentence.js";
import { path } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { address, counted, shortId, stamp, visible, words } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { button, link } from "../kit/layout.js";
import { href } from "../kit/router.js";
import { empty, notice } from "../kit/states.js";
import { lanesOf } from "./lanes.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "../history/sentence.js" */
/** @import { Lane, Step } from "./lanes.js" */
/**
 * @typedef {{ cut: number, day: string }} Span A step after the position `cut` is later; one on `day` needs no date.
 */

/** At first only the latest sessions are drawn, and the latest of those in which an address changed. */
const [LATEST_DRAWN, MOVED_DRAWN] = [2, 3];

/** Where a type's own words are too long or too dry. @type {Record<string, string>} */
const LABELS = {
  LoginSucceeded: "Signed in",
  LoginFailed: "Failed sign-in",
  RefreshTokenRotated: "Token rotated",
  RefreshTokenReused: "Spent token reused",
  RefreshTokenUsed: "Token refreshed",
  RefreshTokenRetried: "Refresh repeated",
};

/** @param {Json} event */
const labelOf = (event) => LABELS[event.type] ?? words(event.type);

/** @param {Json} event */
const isSignIn = (event) => event.type === "LoginSucceeded";

/** @param {Lane} lane @returns {Step[]} */
const stepsOf = (lane) => [...lane.steps, ...lane.lanes.flatMap(stepsOf)];

/** @param {Lane} lane */
const dayOf = (lane) => stamp(stepsOf(lane)[0].events[0].time).slice(0, 10);

/** @param {Step} step @param {boolean} isLast @param {Span} span */
function stepView({ events, away, from }, isLast, { cut, day }) {
  const [event] = events;
  const kinds = [event.outcome === "failure" && "bad", away && "moved", event.position > cut && "later"];
  const box = h(
    "a",
    { class: ["step", ...kinds].filter(Boolean).join(" "), href: href(eventPath(event)), title: stamp(event.time) },
    from && h("span", { class: "flag" }, isSignIn(event) ? "New address" : "Address changed"),
    h("b", null, labelOf(event), events.length > 1 && ` × ${events.length}`),
    h("code", null, address(event.ip) ?? "no address"),
    h("span", { class: "muted" }, stamp(event.time).replace(`${day} `, ""), event.position > cut && ", later"),
  );
  return h("li", null, box, !isLast && icon("chevron"));
}

/** @param {Lens} lens @param {Lane} lane @param {Span} span @param {boolean} isRoot @returns {HTMLElement} */
function laneView(lens, lane, span, isRoot) {
  const first = stepsOf(lane)[0].events[0];
  const name = link(
    [words(lane.kind), " ", h("code", null, shortId(lane.id))],
    path`/realms/${lens.realm}/investigate`,
    { q: lane.id },
  );
  const scopes = first.data?.terms?.reach?.scopes?.join(" ");
  const heads = {
    session: [icon("user"), name, first.user_id && ["of ", person(lens, first.user_id)]],
    grant: [
      icon("key"),
      name,
      ["to ", h("b", null, visible(first.client_id ?? "a client"))],
      scopes && h("span", { class: "muted" }, visible(scopes)),
    ],
    loose: [icon("alert"), h("b", null, "Outside any session")],
  };
  return h(
    "li",
    { class: isRoot ? "lane root" : "lane" },
    h("div", { class: "lane-head" }, heads[lane.kind], isRoot && h("span", { class: "muted" }, span.day)),
    lane.steps.length > 0 &&
      h(
        "ol",
        { class: "steps" },
        lane.steps.map((step, index) => stepView(step, index === lane.steps.length - 1, span)),
      ),
    lane.lanes.length > 0 &&
      h(
        "ul",
        { class: "chain" },
        lane.lanes.map((inner) => laneView(lens, inner, span, false)),
      ),
  );
}

/**
 * Says in words where addresses changed.
 * @param {Step[]} all
 */
function summary(all) {
  // People sign in from new places all the time; a change within a session or a grant says more.
  const within = all.filter((step) => !isSignIn(step.events[0]));
  const moves = within.length > 0 ? within : all;
  const [{ events, from }] = moves.toSorted((one, other) => other.events[0].position - one.events[0].position);
  const lead = moves.length > 1 ? `The address changed ${counted(moves.length, "time")}, last` : "The address changed";
  const where = ` at “${labelOf(events[0])}”, ${stamp(events[0].time)}: from `;
  const [before, after] = [from, events[0].ip].map((ip) => h("code", null, address(ip)));
  return notice("warn", h("b", null, lead), where, before, " to ", after, ".");
}

/**
 * @param {Lens} lens
 * @param {Json[]} events oldest first
 * @param {number} cut what comes after this position is drawn as later
 */
export function chain(lens, events, cut) {
  const lanes = lanesOf(events, cut);
  if (lanes.length === 0) return empty("No sign-ins or tokens", "Sessions and grants will be drawn here.");
  const moves = lanes.flatMap(stepsOf).filter(({ from, events: [first] }) => from && first.position <= cut);
  const moved = lanes.filter((lane) => stepsOf(lane).some(({ from }) => from)).slice(-MOVED_DRAWN);
  const drawn = lanes.filter(
    (lane, index) => lane.kind === "loose" || index >= lanes.length - LATEST_DRAWN || moved.includes(lane),
  );
  /** @param {Lane[]} chosen */
  const draw = (chosen) => chosen.map((lane) => laneView(lens, lane, { cut, day: dayOf(lane) }, true));
  const list = h("ul", { class: "chain", "aria-label": "Chain" }, draw(drawn));
  const rest = h("div");
  const drawAll = () => {
    fill(list, draw(lanes)).querySelector("a")?.focus();
    rest.remove();
  };
  fill(
    rest,
    drawn.length < lanes.length && button(`Show ${lanes.length - drawn.length} more`, drawAll, { small: true }),
  );
  return [moves.length > 0 && summary(moves), list, rest];
}
