// Legal holds, erasure, and a person's copy of their data.
import { download, path, save, send } from "../kit/api.js";
import { confirmAction, dialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { stamp, time, visible } from "../kit/format.js";
import { button, card, copyable, facts, link, page, tabs } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, notice } from "../kit/states.js";
import { because, drastic, historyTab, offer, stating, tags } from "./parts.js";
import { userTable } from "./users.js";

/** @import { Json } from "../kit/api.js" */

/** @param {Json} receipt @returns {string[]} */
const recipients = (receipt) => receipt.clients.map((/** @type {Json} */ it) => it.client_id);

/** @param {Json} receipt */
function showReceipt(receipt) {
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

/** @param {string} route @param {Json} user */
function hold(route, user) {
  const place = drastic({
    label: "Place hold",
    title: `Place a legal hold on ${user.username}`,
    consequences: [
      "They cannot be erased until the hold is lifted, even if erasure is scheduled.",
      "They can still sign in.",
    ],
    run: stating("PUT", `${route}/hold`),
    done: "The hold was placed.",
    isMild: true,
  });
  const lift = drastic({
    label: "Lift hold",
    title: `Lift the legal hold on ${user.username}`,
    consequences: [
      "Every hold on this person is lifted, whoever placed it.",
      user.erasure_due_at
        ? `Their erasure, due at ${stamp(user.erasure_due_at)}, then goes ahead.`
        : "They can then be erased.",
    ],
    run: because("DELETE", `${route}/hold`),
    done: "The hold was lifted.",
  });
  return offer(
    "Legal hold",
    user.held ? "A hold is in place, and blocks erasure." : "A hold blocks erasure.",
    user.held ? lift : place,
  );
}

/** A user's privacy tab. @param {string} realm @param {Json} user */
export function privacy(realm, user) {
  const route = path`/realms/${realm}/users/${user.id}`;
  if (user.erased) return notice("info", "This person was erased.");
  const erasure = !user.held && !user.erasure_due_at && button("Erase", () => erase(route, user), { tone: "danger" });
  const mayAct = may("administer", realm);
  return card(
    {},
    user.erasure_due_at && notice("warn", "Erasure is due at ", time(user.erasure_due_at), "."),
    user.held && !mayAct && notice("info", "A legal hold is in place."),
    offer(
      "A copy of their data",
      "All that is held about this person, as JSON.",
      button("Export", () => download(`${route}/export`)),
    ),
    mayAct && hold(route, user),
    mayAct && offer("Erasure", user.held ? "Lift the hold first." : "Destroys their personal data for good.", erasure),
  );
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
    return card({ flush: true }, userTable(realm, { standing }, way, columns));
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
