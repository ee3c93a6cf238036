// The people who hold roles, and the admin API's named tokens.
import { all, get, now, path, queryString, send } from "../kit/api.js";
import { formDialog, secretDialog } from "../kit/dialog.js";
import { iso, shortId, time, visible, words } from "../kit/format.js";
import { badge, button, card, page, tabs } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may, mayAnywhere, session } from "../kit/session.js";
import { empty, load, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { because, drastic, historyTab, muted, offer, paging, userLink } from "./parts.js";
import { converted, moment, select, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @typedef {import("../kit/table.js").Column<Json>} Column */

const DAY_MS = 86_400_000;
/** No realm can have this name. */
const GLOBAL = "*";
const ROLES = [
  ["auditor", "Auditor: reads everything, changes nothing"],
  ["analyst", "Analyst: searches and exports history"],
  ["pseudonymised_analyst", "Pseudonymised analyst: the same, without names"],
  ["responder", "Responder: investigates and contains"],
  ["helpdesk", "Helpdesk: unlocks and resets"],
  ["administrator", "Administrator: does everything"],
];
const TOKEN_ROLES = [...ROLES, ["provisioner", "Provisioner: calls SCIM, and nothing else"]];
const EVENTS = [
  "RoleAssigned",
  "RoleShortened",
  "RoleWithdrawn",
  "AdminTokenIssued",
  "AdminTokenRevoked",
  "BootstrapTokenRetired",
];
const VISITS = ["ConsoleSignedIn", "ConsoleSignedOut", "ConsoleSignInRefused", "ConsoleLinkIssued"];

const administered = () => session.realms.map(({ name }) => name).filter((name) => may("administer", name));

/** A role, and where it holds. @param {string[][]} roles */
function mandateFields(roles) {
  const places = [...administered(), ...(may("administer") ? [[GLOBAL, "All realms"]] : [])];
  return [select("role", "Role", roles), select("place", "Holds in", places)];
}

/** @param {string} home @param {string} user @param {string} role @param {string | null} realm none is global */
function roleRoute(home, user, role, realm) {
  return path`/realms/${home}/users/${user}/roles/${role}` + queryString(realm ? { in: realm } : { global: true });
}

/** @param {{ home: string, user: string }} [person] if it is settled who gets it */
async function giveRole(person) {
  const who = person
    ? []
    : [select("home", "Realm of the account", administered()), { ...text("user", "Username or id"), required: true }];
  const end = moment("expires_at", "The role ends", "If empty, never. For a holder, this replaces their end.");
  const options = converted([...who, ...mandateFields(ROLES), end], { place: person?.home }, (typed) => {
    const { home, user, role, place, expires_at } = { ...typed, ...person };
    return send("PUT", roleRoute(home, user, role, place === GLOBAL ? null : place), { expires_at }).catch((error) => {
      throw Object.assign(error, error.status === 404 && { field: "user" });
    });
  });
  const lead = "They sign in to the console with their own account and a second factor.";
  if (!(await formDialog({ title: "Give a role", lead, label: "Give role", ...options }))) return;
  toast("The role was given.");
  await refresh();
}

/** @type {Column[]} */
const MANDATE = [
  { label: "Role", cell: (it) => words(it.role) },
  { label: "Holds in", cell: (it) => it.realm ?? badge("All realms", "info") },
];

/** @param {Json[]} roles @param {Column[]} first @param {Node} none */
function roleTable(roles, first, none) {
  /** @param {string} actor */
  const granter = (actor) =>
    roles.find((it) => `user:${it.user_id}` === actor)?.username ?? actor.replace(/[0-9a-f-]{36}$/, shortId);
  /** @param {Json} held */
  const withdraw = ({ home, user_id: id, username, role, realm }) =>
    drastic({
      label: "Withdraw",
      confirm: "Withdraw role",
      title: `Take the role ${words(role).toLowerCase()} from ${username ?? id}`,
      consequences: [
        "They lose its rights at once, and the named tokens that they issued by it end for good.",
        "If it is their only role, they are signed out of the console.",
      ],
      run: because("DELETE", roleRoute(home, id, role, realm)),
      done: "The role was withdrawn.",
      small: true,
    });
  return pagedTable({
    label: "Roles",
    fetch: paging(roles),
    empty: none,
    columns: [
      ...first,
      ...MANDATE,
      { label: "Given by", cell: (it) => visible(granter(it.granted_by)) },
      { label: "Since", class: "folding", cell: (it) => time(it.granted_at) },
      { label: "Until", class: "folding", cell: (it) => time(it.expires_at) ?? muted("—") },
      {
        label: "",
        class: "actions",
        cell: (it) => may("administer", it.realm) && may("administer", it.home) && withdraw(it),
      },
    ],
  });
}

/** The card of one person's roles. @param {string} realm @param {Json} user */
export function rolesOf(realm, user) {
  const mayGive = may("administer", realm) && session.me.actor !== `user:${user.id}`;
  const actions = mayGive && button("Give a role", () => giveRole({ home: realm, user: user.id }), { icon: "plus" });
  const list = async () =>
    roleTable(
      (await all("/roles", "roles")).filter((it) => it.user_id === user.id),
      [],
      empty("They hold no administrative role"),
    );
  return card({ title: "Administrative roles", actions, flush: true }, load(list));
}

async function people() {
  /** @type {Column} */
  const person = {
    label: "Person",
    cell: (it) => [
      it.username === null ? shortId(it.user_id) : userLink(it.home, it.user_id, it.username),
      muted(` in ${it.home}`),
    ],
  };
  const none = empty("Nobody holds a role", "Give people roles, so that the log names them and not a shared token.");
  const actions =
    administered().length > 0 && button("Give a role", () => giveRole(), { tone: "primary", icon: "plus" });
  return card({ title: "People", actions, flush: true }, roleTable(await all("/roles", "roles"), [person], none));
}

/** @param {{ role: string, place: string }} [mandate] if it is settled what it is for */
export async function issueToken(mandate) {
  const parts = [
    { ...text("name", "Name", "What the log calls it. No name is used twice."), required: true },
    { ...text("owner", "Owner", "Who answers for it."), required: true },
    ...(mandate ? [] : mandateFields(TOKEN_ROLES)),
    {
      ...select("expires_at", "Expires in", [
        ["1", "A day"],
        ["7", "A week"],
        ["30", "30 days"],
        ["90", "90 days"],
        ["365", "A year"],
      ]),
      take: (/** @type {string} */ days) => iso(now() + Number(days) * DAY_MS),
    },
  ];
  const options = converted(parts, { expires_at: "30" }, (typed) => {
    const { place, ...token } = { ...typed, ...mandate };
    return send("POST", "/tokens", { ...token, ...(place === GLOBAL ? { global: true } : { realm: place }) });
  });
  const issued = await formDialog({ title: "Issue a token", label: "Issue token", ...options });
  if (issued)
    await secretDialog({ title: `The token ${issued.result.name}`, secret: issued.result.token }).then(refresh);
}

async function bootstrap() {
  if ((await get("/me")).bootstrap_retired) return card({}, offer("The bootstrap token", "It is retired.", false));
  const retire = drastic({
    label: "Retire",
    confirm: "Retire for good",
    title: "Retire the bootstrap token",
    consequences: [
      "It stops working for good. A new value does not bring it back.",
      "If every administrator is later shut out, only annalist recover on the host helps.",
    ],
    run: because("POST", "/bootstrap/retire"),
    done: "The bootstrap token is retired.",
  });
  const isInUse = session.me.actor === "admin:bootstrap";
  const advice = isInUse
    ? "You are signed in with it. Another global administrator can retire it."
    : "The server's first token. Retire it once others can get in.";
  return card({}, offer("The bootstrap token", advice, !isInUse && retire));
}

/** @param {Json} token */
function statusOf({ active, revoked, expires_at: end }) {
  if (active) return badge("Live", "good");
  if (revoked) return badge("Revoked");
  return badge(Date.parse(end) <= now() ? "Expired" : "Ended with its issuer");
}

/** @param {Json[]} issued @param {Node} none */
export function tokenTable(issued, none) {
  /** @param {Json} token */
  const revoke = ({ name }) =>
    drastic({
      label: "Revoke",
      confirm: "Revoke token",
      title: `Revoke the token ${name}`,
      consequences: [
        "Whatever uses it is refused at once, in the console too.",
        "This cannot be undone, and its name cannot be used again.",
      ],
      run: because("DELETE", path`/tokens/${name}`),
      done: "The token was revoked.",
      small: true,
    });
  return pagedTable({
    label: "Tokens",
    fetch: paging(issued.toSorted((one, other) => other.active - one.active)),
    empty: none,
    columns: [
      { label: "Token", cell: (it) => [it.name, it.recovery && [" ", badge("Recovery", "warn")]] },
      { label: "Owner", cell: (it) => visible(it.owner ?? "—") },
      ...MANDATE,
      { label: "Status", cell: statusOf },
      { label: "Expires", class: "nowrap", cell: (it) => time(it.expires_at) },
      { label: "", class: "actions", cell: (it) => it.active && may("administer", it.realm) && revoke(it) },
    ],
  });
}

async function tokens() {
  const none = empty("No named tokens", "Scripts, the command line and the event feed use them.");
  const list = tokenTable(await all("/tokens", "tokens"), none);
  const actions =
    mayAnywhere("administer") && button("Issue a token", () => issueToken(), { tone: "primary", icon: "plus" });
  return [card({ title: "Named tokens", actions, flush: true }, list), may("administer") && (await bootstrap())];
}

/** @type {import("../kit/router.js").Page} */
export function administratorsPage(view) {
  const realms = may("history") ? [null] : session.realms.map(({ name }) => name).filter((name) => may("review", name));
  /**
   * Someone without a global role can search one realm at a time.
   * @param {string} id
   * @param {string} label
   * @param {string[]} types
   */
  const histories = (id, label, types) =>
    realms.map((realm) => ({
      ...historyTab(realm, types),
      id: realms.length > 1 ? `${id}-${realm}` : id,
      label: realms.length > 1 ? `${label} in ${realm}` : label,
    }));
  return page(
    { title: "Administrators", lead: "Who may use the console and the admin API." },
    tabs(view, [
      { id: "people", label: "People", render: people },
      { id: "tokens", label: "Tokens", render: tokens },
      ...histories("sign-ins", "Sign-ins", VISITS),
      ...histories("history", "History", EVENTS),
    ]),
  );
}
