// Legal holds, erasure, and a person's copy of their data.
import { download, get, path, save, send } from "../kit/api.js";
import { confirmAction, dialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { counted, stamp, time, visible } from "../kit/format.js";
import { button, card, copyable, facts, link, page, tabs } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, load, notice } from "../kit/states.js";
import { table } from "../kit/table.js";
import { because, drastic, historyTab, muted, offer, stating, tags } from "./parts.js";
import { userTable } from "./users.js";

/** @import { Json } from "../kit/api.js" */

/** @param {Json} receipt @returns {string[]} */
const recipients = (receipt) => receipt.clients.map((/** @type {Json} */ it) => it.client_id);

/** @param {Json} receipt */
export function showReceipt(receipt) {
  const file = new Blob([JSON.stringify(receipt, null, 2)], { type: "application/json" });
  return dialog(
    { title: receipt.status === "erased" ? "The person was erased" : "The erasure is scheduled" },
    (close) => [
      facts([
        ["User", copyable(receipt.user_id)],
        receipt.due_at && ["Due", time(receipt.due_at)],
        ["Clients to tell", tags(recipients(receipt), "None was given their data")],
      ]),
      h(
        "div",
        { class: "row form-foot" },
        button("Download the receipt", () => save(file, `erasure-${receipt.user_id}.json`), { tone: "primary" }),
        button("Done", close),
      ),
    ],
  );
}

/** A dry run tells what would happen. @param {string} route @param {Json} user */
async function erase(route, user) {
  const plan = await send("POST", `${route}/erase`, { dry_run: true });
  const outcome = await confirmAction({
    title: `Erase ${user.username}`,
    confirm: "Erase for good",
    consequences: [
      "The account is blocked for good, and all its sessions and tokens end at once.",
      `Their personal data is destroyed ${plan.due_at ? `at ${stamp(plan.due_at)}` : "now"}. Nobody can undo that.`,
      "Their events stay in the log under their id, and the log still verifies.",
      "Backups and earlier exports are not touched.",
      plan.clients.length > 0 &&
        `These clients were given their data, and should be told: ${visible(recipients(plan).join(", "))}.`,
    ],
    run: stating("POST", `${route}/erase`),
  });
  if (outcome) await showReceipt(outcome.result).then(refresh);
}

/** @param {string} route @param {Json} user @param {Json} hold */
function liftButton(route, user, { id, placed_at: placedAt, reason }) {
  const others = user.holds.length - 1;
  const erasure = user.erasure_due_at
    ? `Their erasure, due at ${stamp(user.erasure_due_at)}, then goes ahead.`
    : "They can then be erased.";
  return drastic({
    label: "Lift hold",
    title: `Lift a legal hold on ${user.username}`,
    consequences: [
      `It lifts the hold of ${stamp(placedAt)}${reason ? `: ${visible(reason)}` : "."}`,
      others > 0 ? `That leaves ${counted(others, "hold")}, so erasure stays blocked.` : erasure,
    ],
    run: because("DELETE", route + path`/hold?id=${id}`),
    done: "The hold was lifted.",
    small: true,
  });
}

/** Each has the reason that its event gives. @param {string} realm @param {Json} user @returns {Promise<Json[]>} */
async function explainedHolds(realm, user) {
  if (user.holds.length === 0) return [];
  const { events } = await get("/events", { realm, user: user.id, type: "HoldPlaced", order: "newest", limit: 1000 });
  const reasons = new Map(events.map((/** @type {Json} */ it) => [it.data.hold_id ?? it.id, it.data.reason]));
  return user.holds.map((/** @type {Json} */ hold) => ({ ...hold, reason: reasons.get(hold.id) }));
}

/** @param {string} realm @param {string} route @param {Json} user */
function holds(realm, route, user) {
  const mayAct = may("administer", realm);
  const place = drastic({
    label: "Place hold",
    title: `Place a legal hold on ${user.username}`,
    consequences: [
      "They cannot be erased until every hold is lifted, even if erasure is scheduled.",
      "They can still sign in.",
    ],
    run: stating("PUT", `${route}/hold`),
    done: "The hold was placed.",
    isMild: true,
  });
  const list = async () =>
    table({
      label: "Legal holds",
      rows: await explainedHolds(realm, user),
      empty: empty("No legal hold"),
      columns: [
        { label: "Placed", class: "nowrap", cell: (it) => time(it.placed_at) },
        { label: "Reason", cell: (it) => (it.reason ? visible(it.reason) : muted("—")) },
        { label: "", class: "actions", cell: (it) => mayAct && liftButton(route, user, it) },
      ],
    });
  const head = { title: "Legal holds", lead: "Each blocks erasure until it is lifted.", actions: mayAct && place };
  return card({ ...head, flush: true }, load(list));
}

/** A user's privacy tab. @param {string} realm @param {Json} user */
export function privacy(realm, user) {
  const route = path`/realms/${realm}/users/${user.id}`;
  if (user.erased) return notice("info", "This person was erased.");
  const erasure = !user.held && !user.erasure_due_at && button("Erase", () => erase(route, user), { tone: "danger" });
  const mayAct = may("administer", realm);
  const data = card(
    {},
    user.erasure_due_at && notice("warn", "Erasure is due at ", time(user.erasure_due_at), "."),
    offer(
      "A copy of their data",
      "All that is held about this person, as JSON.",
      button("Export", () => download(`${route}/export`)),
    ),
    mayAct &&
      offer("Erasure", user.held ? "Lift every hold first." : "Destroys their personal data for good.", erasure),
  );
  return [holds(realm, route, user), data];
}

/** @type {import("../kit/router.js").Page} */
export function privacyPage(view) {
  const { realm } = view;
  /** @type {import("../kit/table.js").Column<Json>[]} */
  const columns = [
    { label: "Erasure due", class: "nowrap", cell: (it) => time(it.erasure_due_at) ?? "—" },
    {
      label: "",
      class: "actions",
      cell: (it) => link("Open", path`/realms/${realm}/users/${it.id}`, { tab: "privacy" }),
    },
  ];
  /** @param {string} standing @param {string} none */
  const list = (standing, none) => () => {
    const way = empty(none, ["Open a ", link("user", path`/realms/${realm}/users`), " and go to the Privacy tab."]);
    return card({ flush: true }, userTable(realm, { query: { standing } }, way, columns));
  };
  return page(
    {
      title: "Holds and erasure",
      lead: "Who must be kept, and who is to be forgotten. Deleted accounts are listed too.",
    },
    tabs(view, [
      { id: "holds", label: "Legal holds", render: list("held", "Nobody is under a legal hold") },
      { id: "erasure", label: "Awaiting erasure", render: list("erasing", "Nobody awaits erasure") },
      historyTab(realm, ["HoldPlaced", "HoldLifted", "ErasureScheduled", "UserErased"]),
    ]),
  );
}
