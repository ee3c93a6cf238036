// Why a person cannot sign in, and the ways to get them in again.
import { DEMANDS, policyLink } from "../history/policy.js";
import { get, path, send } from "../kit/api.js";
import { secretDialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { counted, time, visible, words } from "../kit/format.js";
import { badge, button, card, facts } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, notice, toast } from "../kit/states.js";
import { table } from "../kit/table.js";
import { finder } from "./finder.js";
import { because, drastic, find, muted, offer, stating } from "./parts.js";
import { factorsOf } from "./users.js";

/** @import { Json } from "../kit/api.js" */

/** @type {Record<string, string>} */
export const OBSTACLES = {
  user_locked: "Too many wrong attempts have locked the account.",
  user_disabled: "An administrator has disabled the account.",
  user_contained: "The account is contained because of a security incident. A responder must release it.",
  user_expired: "The account has expired.",
  user_deleted: "The account was deleted.",
  no_credential: "The person has no password, passkey or linked provider.",
  client_ended: "This client is disabled or contained.",
  client_expired: "This client has expired.",
  not_assigned: "The person is not assigned to this client.",
  not_in_organization: "The person does not belong to the organization that this client acts for.",
  missing_claim: "This client requires a claim that the person lacks and cannot give themselves.",
  policy: "A policy denies this person, wherever and whenever they sign in.",
};

/** Those whose name does not say enough. @type {Record<string, string>} */
const REFUSALS = {
  policy: "Stopped by a policy",
  provider_removed: "Their provider was removed",
  not_in_organization: "Not in the organization",
  second_factor_required: "Needs a second factor",
  no_local_sign_in: "Must use their provider",
};

/** @param {string} route of the user */
export function inviteButton(route) {
  const invite = async () => {
    await send("POST", `${route}/invite`);
    toast("The invitation is on its way.");
  };
  return button("Invite", invite, { tone: "primary" });
}

/** @param {string} route @param {Json} diagnosis */
function remedies(route, { username, factors, obstacles }) {
  const unlock = async () => {
    await send("POST", `${route}/unlock`);
    toast("The account was unlocked.");
    await refresh();
  };
  const password = drastic({
    label: "Reset password",
    title: `Reset the password of ${username}`,
    consequences: [
      "Their password stops working, and all their sessions and tokens end.",
      "You get a temporary password to pass on, which they must change at their next sign-in.",
      "Make sure first that you are speaking to the right person.",
    ],
    run: because("POST", `${route}/temporary-password`),
    done: (answer) => secretDialog({ title: "Temporary password", secret: answer.password }),
  });
  const secondFactors = drastic({
    label: "Reset second factors",
    title: `Reset the second factors of ${username}`,
    consequences: [
      "Their authenticator app, passkeys and recovery codes are removed, and all their sessions and tokens end.",
      "Whoever knows their password can then enrol a new factor.",
    ],
    run: stating("POST", `${route}/reset-factors`),
    done: "The second factors were removed.",
  });
  return card(
    { title: "Get them in again" },
    obstacles.includes("user_locked") &&
      offer("Lift the lock", "It also forgets the failed attempts.", button("Unlock", unlock, { tone: "primary" })),
    obstacles.includes("no_credential") &&
      offer("New here", "Mail them a link to choose their first password.", inviteButton(route)),
    offer("Forgotten password", "Issue a temporary one.", password),
    factors.length > 0 && offer("Lost phone or key", "Let them enrol a new second factor.", secondFactors),
  );
}

/** @param {Json} attempt */
function outcomeOf({ outcome, reason, policy }) {
  if (outcome === "step") return badge("Passed a step");
  if (outcome === "success") return badge("Signed in", "good");
  return [badge(REFUSALS[reason] ?? words(reason ?? outcome), "bad"), policy && ` ${visible(policy)}`];
}

/** @param {Json[]} rows */
function attempts(rows) {
  return table({
    label: "Latest attempts",
    rows,
    empty: empty("No attempts", "Nobody has tried to sign in to this account."),
    columns: [
      { label: "Time", class: "nowrap", cell: (it) => time(it.time) },
      { label: "Outcome", cell: outcomeOf },
      { label: "Method", cell: (it) => words(it.method) },
      { label: "Client", cell: (it) => (it.client_id ? visible(it.client_id) : muted("—")) },
    ],
  });
}

/** @param {string} realm @param {Json[]} rows */
function policies(realm, rows) {
  const list = table({
    label: "Policies that may apply",
    rows,
    columns: [
      { label: "Policy", cell: (it) => policyLink(realm, it.name) },
      { label: "Then", cell: (it) => DEMANDS[it.then] },
      { label: "Applies", cell: (it) => (it.is_certain ? "Always" : "Depending on the request") },
    ],
  });
  return card({ title: "Policies that may apply", flush: true }, list);
}

/** @param {import("../kit/router.js").View} view @param {string} user an id or a name */
export async function helpdesk(view, user) {
  const [route, client] = [path`/realms/${view.realm}/users/${user}`, view.query.get("client")];
  const withClient = client && (await find(`${route}/diagnosis?client=${encodeURIComponent(client)}`));
  const diagnosis = withClient || (await get(`${route}/diagnosis`));
  /** @type {string[]} */
  const obstacles = diagnosis.obstacles;
  const hasPolicies = diagnosis.policies.length > 0;
  const signingIn = `this person from signing in${withClient ? " to this client" : ""}`;
  const verdict =
    obstacles.length > 0
      ? notice(
          "warn",
          obstacles.map((it) => h("p", null, OBSTACLES[it] ?? `${words(it)}.`)),
        )
      : hasPolicies
        ? notice("info", `Only the policies below can stop ${signingIn}.`)
        : notice("good", `Nothing stops ${signingIn}.`);
  const credentials = facts([
    [
      "Password",
      diagnosis.password_set_at
        ? [diagnosis.temporary_password ? "Temporary, set " : "Set ", time(diagnosis.password_set_at)]
        : "None",
    ],
    ["Second factors", factorsOf(diagnosis).join(", ") || "None"],
    diagnosis.second_factor_required && [
      "Second factor required",
      diagnosis.factors.length > 0 ? "Yes" : "Yes. They must enrol one when they sign in.",
    ],
    diagnosis.factors.length > 0 && ["Recovery codes", `${counted(diagnosis.recovery_codes_left, "code")} left`],
    diagnosis.links.length > 0 && ["Linked providers", visible(diagnosis.links.join(", "))],
    obstacles.includes("user_locked") && ["Locked until", time(diagnosis.locked_until)],
  ]);
  const content = [
    card(
      { title: "Can they sign in?" },
      verdict,
      credentials,
      finder(view, [{ name: "client", label: "A client's id" }], "Check this client"),
      client && !withClient ? notice("bad", "There is no client with this id.") : null,
    ),
    hasPolicies && policies(view.realm, diagnosis.policies),
    may("assist", view.realm) &&
      (diagnosis.may_assist
        ? remedies(path`/realms/${view.realm}/users/${diagnosis.user_id}`, diagnosis)
        : notice(
            "info",
            "This person holds a role, so only an administrator with authority over it can unlock or reset them.",
          )),
    card({ title: "Latest attempts", flush: true }, attempts(diagnosis.attempts)),
  ];
  return { username: diagnosis.username || "Erased user", content };
}
