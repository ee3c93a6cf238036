// One request for approval: what it would change, and approving, rejecting and withdrawing it.
import { drastic, find, offer } from "../admin/parts.js";
import { policyTrial } from "../admin/policy-trial.js";
import { showReceipt } from "../admin/privacy.js";
import { get, path, send } from "../kit/api.js";
import { confirmAction, dialog, secretDialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { counted, shortId, time, visible, words } from "../kit/format.js";
import { badge, button, card, copyable, facts, linkButton, page } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { notice, toast } from "../kit/states.js";
import { difference, subjectName, targetRealm } from "./difference.js";

/** @import { Json } from "../kit/api.js" */

/** @type {Record<string, [string, import("../kit/states.js").Tone?]>} */
const STATUSES = {
  pending: ["Waiting", "warn"],
  approved: ["Being applied", "info"],
  applied: ["Applied", "good"],
  rejected: ["Rejected", "bad"],
  withdrawn: ["Withdrawn"],
  expired: ["Expired"],
  failed: ["Failed", "bad"],
};
/** @type {Record<string, string>} */
const FAILURES = {
  target_changed: "What it would change has changed since it was proposed. It must be proposed again.",
  proposer_lost_rights: "The proposer has lost the right to make it since then.",
  person_erased: "A person that it concerns was erased.",
  content_lost: "Its content is no longer there. It must be proposed again.",
  refused: "The change was refused when it was to be made.",
};
const IN_BULK = /^(\/realms\/[^/]+)?\/(apply|import)\b/;
/** By the field of the answer that holds it. */
const SECRETS = {
  token: "The token",
  client_secret: "Client secret",
  secret: "API secret",
  password: "Temporary password",
};

/** @param {Json} request */
export const requestPath = ({ realm, id }) => path`/realms/${realm}/approvals/${id}`;

/** @param {Json} request */
export const statusOf = ({ status }) => badge(...STATUSES[status]);

/** @param {Json} request */
export function titleOf({ summary, subject, path: target }) {
  const act = summary.replace(", and get a receipt", "");
  // A subject is only that of the first change, which says little of a file or a batch.
  return subject && !IN_BULK.test(target) ? `${act}: ${subject.name ?? subjectName(subject)}` : act;
}

/** @param {string | null} actor @param {string | null} name */
export function personOf(actor, name) {
  if (!actor) return null;
  const [kind, id] = [actor.split(":", 1)[0], actor.slice(actor.indexOf(":") + 1)];
  return visible(kind === "admin" ? `The token ${name ?? id}` : (name ?? `User ${shortId(id)}`));
}

/** @param {Json} request */
function makesSecret({ path: target, changes }) {
  const makers = ["ClientSecretSet", "ApiSecretSet", "AdminTokenIssued"];
  return target.endsWith("/temporary-password") || changes.some((/** @type {Json} */ it) => makers.includes(it.event));
}

/** What the proposer sees in place of "Saved". @param {import("../kit/api.js").Waiting} waiting */
export function proposedDialog({ message, request, secret }) {
  return dialog({ title: "Waiting for approval" }, (close) => [
    notice("info", message, " It expires at ", time(request.expires_at), "."),
    secret && [
      h("p", null, "This secret will work once the change is approved. Copy it now: it will not be shown again."),
      h("div", { class: "secret" }, copyable(secret)),
    ],
    makesSecret(request) && h("p", null, "Once it is approved, you have a day to collect its secret from the request."),
    h("div", { class: "stack proposed", role: "region", "aria-label": "Difference", tabindex: 0 }, difference(request)),
    h(
      "div",
      { class: "row form-foot" },
      button("Done", close, { tone: "primary" }),
      may("read_approvals", request.realm) && linkButton("Open the request", requestPath(request)),
    ),
  ]);
}

/** @param {Json} request */
function decisions(request) {
  const [route, title] = [requestPath(request), titleOf(request)];
  const approve = async () => {
    const outcome = await confirmAction({
      title: "Approve this change",
      consequences: [
        visible(`${title}.`),
        `It is made at once, exactly as shown: ${counted(request.change_count, "change")}.`,
        "The log names you as its approver.",
      ],
      confirm: "Approve and apply",
      tone: "primary",
      run: (reason) => send("POST", `${route}/approve`, { reason }),
    });
    if (outcome) toast(visible(`Approved and applied. ${title}.`));
    if (outcome && request.path.endsWith("/erase")) await showReceipt(outcome.result.result);
    // A request also ends when its change cannot be made.
    await refresh();
  };
  const reject = drastic({
    label: "Reject",
    title: "Reject this change",
    consequences: ["Nothing is changed. The proposer sees your reason, and can propose it anew."],
    run: (reason) => send("POST", `${route}/reject`, { reason }),
    done: "The change was rejected.",
  });
  return [button("Approve", approve, { tone: "primary", icon: "check" }), reject];
}

/** @param {Json} request */
function withdrawal(request) {
  const withdraw = async () => {
    const outcome = await confirmAction({
      title: "Withdraw this request",
      consequences: ["Nothing is changed, and nobody can approve it any more."],
      confirm: "Withdraw request",
      reason: false,
      run: () => send("POST", `${requestPath(request)}/withdraw`),
    });
    if (outcome) toast("The request was withdrawn.");
    await refresh();
  };
  return button("Withdraw", withdraw);
}

/** @param {Json} request */
function secretOffer(request) {
  const collect = async () => {
    const answer = await send("POST", `${requestPath(request)}/secret`);
    for (const [field, title] of Object.entries(SECRETS)) {
      if (answer[field]) await secretDialog({ title, secret: answer[field] });
    }
    await refresh();
  };
  const terms = "Only you can see it: once, and within a day of the approval.";
  return card({}, offer("The change made a secret", terms, button("Show the secret", collect, { tone: "primary" })));
}

/** What its status means for the reader. @param {Json} request */
function standing({ status, failure, may_decide, may_withdraw }) {
  if (status === "failed") return notice("warn", FAILURES[failure] ?? `${words(failure ?? status)}.`);
  if (status === "approved") return notice("info", "If this lasts, a node stopped. The events say how far it came.");
  if (status !== "pending" || may_decide) return null;
  const who = may_withdraw ? "You proposed this, so another person" : "Someone with all the rights that it needs";
  return notice("info", `Nothing has changed yet. ${who} must decide. Send them this page's address.`);
}

/** @param {Json} request */
function record(request) {
  const decider = personOf(request.decided_by, request.decided_by_name);
  return facts([
    ["Proposed by", personOf(request.proposed_by, request.proposed_by_name)],
    ["Proposed", time(request.proposed_at)],
    ["Their reason", request.reason && visible(request.reason)],
    request.status === "pending" && ["Expires", time(request.expires_at)],
    decider ? ["Decided by", decider] : null,
    request.decided_at && ["Decided", time(request.decided_at)],
    request.decision_reason && ["Reason", visible(request.decision_reason)],
    ["Request", h("code", null, visible(`${request.method} ${request.path}`))],
  ]);
}

/** Lets the approver try the policies that it adds or changes, as they would be. @param {Json} request */
function trialOf(request) {
  const realm = targetRealm(request);
  /** @type {Json[]} */
  const changes = request.changes;
  const policies = changes.filter(({ kind, event }) => kind === "policy" && event !== "DefinitionRemoved");
  /** @param {Json} change */
  const proposed = async ({ event, name, after }) => {
    const saved = event === "PolicyAdded" ? null : await find(path`/realms/${realm}/policies/${name}`);
    const { when, then, allow_enrolment } = { ...saved, ...after };
    return { name, when, then, allow_enrolment };
  };
  const drafts = () => Promise.all(policies.map(proposed));
  return policies.length > 0 && policyTrial(realm, "What it would have done", drafts);
}

/** @type {import("../kit/router.js").Page} */
export async function requestPage({ realm, params }) {
  const request = await get(requestPath({ realm, id: params.id }));
  const isPending = request.status === "pending";
  const head = {
    title: titleOf(request),
    crumbs: [["Approvals", path`/realms/${realm}/approvals`]],
    badges: statusOf(request),
    actions: [request.may_decide && decisions(request), request.may_withdraw && withdrawal(request)],
  };
  const title = { pending: "What it would change", applied: "What it changed" }[String(request.status)];
  return page(
    head,
    standing(request),
    request.has_secret && secretOffer(request),
    h(
      "div",
      { class: "columns request" },
      card({ title: title ?? "What was proposed" }, difference(request, { hasLinks: true })),
      card({ title: "Request" }, record(request)),
    ),
    isPending && trialOf(request),
  );
}
