// What can be done about an incident: contain, release, and take the evidence.
import { eventsLens } from "../history/event-list.js";
import { sentence } from "../history/sentence.js";
import { download, path, send } from "../kit/api.js";
import { confirmAction, dialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { counted, stamp, time } from "../kit/format.js";
import { button } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { notice, toast } from "../kit/states.js";

/** @import { Json, Query } from "../kit/api.js" */
/** @typedef {{ kind: "user" | "client" | "session", id: string, name: string }} Target */

const BLOCKS = {
  user: "They cannot sign in until they are released.",
  client: "The client is refused everywhere until it is released.",
  session: "The person can still sign in again, and their other sessions go on.",
};

/** @param {string} realm @param {Target} target */
const routeOf = (realm, { kind, id }) => path`/realms/${realm}/${`${kind}s`}/${id}`;

/** @param {Json} report */
const reach = ({ sessions, grants }) =>
  `${counted(sessions.length, "live session")} and ${counted(grants.length, "live grant")}`;

/**
 * What a containment cannot reach.
 * @param {Json} report
 */
function leftovers({ jwt_access_tokens_verify_until: access, id_tokens_verify_until: identity, cut }) {
  return [
    access && `An API that checks only signatures accepts JWT access tokens until ${stamp(access)}.`,
    identity && `ID tokens still verify offline until ${stamp(identity)}.`,
    cut.length > 0 && `The count is not whole: ${cut.join("; ")}.`,
  ].filter(Boolean);
}

/** @param {string} realm @param {Target} target @param {Json} report */
function showReport(realm, target, report) {
  const lens = { ...eventsLens(realm, { [target.id]: target.name }), pivot: () => null };
  /** @param {Json} event */
  const item = (event) =>
    h("li", null, sentence(lens, event), " ", h("p", { class: "muted small" }, time(event.time), " ", event.ip));
  const added = report.recently_added.length > 0 && [
    h("p", null, h("b", null, "Added in the last 30 days. "), "Any of these may be a way back in."),
    h("ul", { class: "consequences" }, report.recently_added.map(item)),
  ];
  return dialog({ title: `Contained ${target.name}` }, (close) => [
    notice("good", `Ended ${reach(report)}.`),
    leftovers(report).map((text) => h("p", null, text)),
    added,
    h("div", { class: "row form-foot" }, button("Done", close, { tone: "primary" })),
  ]);
}

/**
 * A dry run first finds out what it would end.
 * @param {string} realm
 * @param {Target} target
 */
export function containButton(realm, target) {
  const route = `${routeOf(realm, target)}/contain`;
  const contain = async () => {
    const plan = await send("POST", route, { dry_run: true });
    const secrets = plan.secrets_withdrawn.length;
    const done = await confirmAction({
      title: `Contain ${target.name}?`,
      consequences: [
        plan.sessions.length + plan.grants.length > 0
          ? `This ends ${reach(plan)} at once, for good.`
          : "No session or grant is live just now.",
        secrets > 0 && `It withdraws ${counted(secrets, "secret")}.`,
        BLOCKS[target.kind],
        ...leftovers(plan),
      ],
      confirm: `Contain ${target.kind}`,
      run: (reason) => send("POST", route, { reason }),
    });
    if (done) await Promise.all([refresh(), showReport(realm, target, done.result)]);
  };
  return button(`Contain ${target.kind}`, contain, { tone: "danger", icon: "lock" });
}

/** @param {string} realm @param {Target} target */
function releaseButton(realm, target) {
  const remedy = target.kind === "user" ? "reset their password" : "give it a new secret or new keys";
  const release = async () => {
    const done = await confirmAction({
      title: `Release ${target.name}?`,
      consequences: [
        "The block is lifted. Earlier sessions and grants stay ended.",
        `No credential changes, so first ${remedy}.`,
      ],
      confirm: `Release ${target.kind}`,
      tone: "primary",
      run: (reason) => send("POST", `${routeOf(realm, target)}/release`, { reason }),
    });
    if (!done) return;
    toast(`Released ${target.name}.`);
    await refresh();
  };
  return button(`Release ${target.kind}`, release);
}

/**
 * Contain or release, whichever is left to do. One that is gone has neither.
 * @param {string} realm
 * @param {Target} target
 * @param {Json} state the user or the client, as it is now
 */
export function responseButton(realm, target, { contained, deleted, erased }) {
  return !deleted && !erased && (contained ? releaseButton : containButton)(realm, target);
}

/** @param {Query} filters of the events that it is to hold @param {string} scope the same in words */
export function evidenceButton(filters, scope) {
  const name = `${filters.realm}-evidence.jsonl`;
  const offer = () =>
    confirmAction({
      title: "Download the evidence bundle",
      consequences: [
        `It holds every event ${scope}, each with its proof, and a signed checkpoint.`,
        "Names and addresses are in clear. The download is recorded.",
        [
          "Anyone can check it without the server: ",
          h("code", null, `annalist verify --bundle ${name} --key annalist.key`),
        ],
      ],
      confirm: "Download",
      tone: "primary",
      reason: false,
      run: () => download("/log/evidence", filters, name),
    });
  return button("Evidence bundle", offer, { icon: "download" });
}
