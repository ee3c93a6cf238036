// Finds, lists and creates users.
import { get, now, path, send } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { form } from "../kit/form.js";
import { breakable, time, visible } from "../kit/format.js";
import { badge, card, linkButton, page } from "../kit/layout.js";
import { href, navigate } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { finder } from "./finder.js";
import { blaming, existingGroup, muted, titled } from "./parts.js";
import { definitionsOf, rolesField } from "./roles.js";
import { converted, flagOn, lines, pairs, text } from "./settings-form.js";
import { accessFields, profileFields } from "./user-fields.js";

/** @import { Json, Query } from "../kit/api.js" */
/** @import { Child } from "../kit/dom.js" */
/** @import { Page } from "../kit/router.js" */

const PAGE_SIZE = 50;
const STANDINGS = [
  ["", "Any status"],
  ["disabled", "Disabled"],
  ["locked", "Locked"],
  ["contained", "Contained"],
  ["held", "Under a legal hold"],
  ["erasing", "Awaiting erasure"],
];

/** @param {Json} user */
export function standing(user) {
  const [lockEnd, expiry] = [user.locked_until, user.expires_at].map(Date.parse);
  const obstacles = [
    user.erased && badge("Erased"),
    user.deleted && !user.erased && badge("Deleted"),
    user.erasure_due_at && !user.erased && badge("Awaiting erasure", "warn"),
    user.contained && badge("Contained", "bad"),
    user.disabled && badge("Disabled", "warn"),
    lockEnd > now() && badge("Locked", "warn"),
    expiry <= now() && badge("Expired", "warn"),
  ].filter(Boolean);
  return [obstacles.length > 0 ? obstacles : badge("Active", "good"), user.held && badge("Legal hold", "info")];
}

/** @param {Json} holder a user or a diagnosis @returns {string[]} */
export function factorsOf(holder) {
  return holder.factors.map((/** @type {string} */ factor) => (factor === "totp" ? "Authenticator app" : "Passkey"));
}

/** @param {string} realm @param {Json} user */
function groupTags(realm, { groups }) {
  /** @param {string} name */
  const tag = (name) =>
    h("a", { class: "badge", href: href(path`/realms/${realm}/groups/${name}`, { tab: "members" }) }, visible(name));
  return groups.length > 0 ? h("span", { class: "tags" }, groups.map(tag)) : muted("—");
}

/**
 * The users of one of the realm's lists that match a query.
 * @param {string} realm
 * @param {{ list?: string, query?: Query }} source
 * @param {Child} none what to show if there are none
 * @param {import("../kit/table.js").Column<Json>[]} [columns] in place of the usual last ones
 */
export function userTable(realm, { list = "/users", query }, none, columns) {
  /** @param {Json} after */
  const fetch = async (after) => {
    const { users, next } = await get(path`/realms/${realm}` + list, { ...query, limit: PAGE_SIZE, after });
    return { rows: users, next };
  };
  return pagedTable({
    label: "Users",
    fetch,
    empty: none,
    columns: [
      { label: "User", cell: (it) => titled(it.username, path`/realms/${realm}/users/${it.id}`, it.claims.name) },
      { label: "E-mail", cell: (it) => (it.claims.email ? breakable(it.claims.email) : muted("—")) },
      { label: "Status", cell: (it) => h("span", { class: "tags" }, standing(it)) },
      ...(columns ?? [
        { label: "Groups", cell: (it) => groupTags(realm, it) },
        { label: "Second factor", cell: (it) => factorsOf(it).join(", ") || muted("None") },
        { label: "Created", class: "folding", cell: (it) => time(it.created_at) },
      ]),
    ],
  });
}

/** The helpdesk may not browse accounts, so it names the caller exactly. @param {string} realm */
function lookUp(realm) {
  /** @param {Json} typed */
  const submit = async ({ user }) => {
    const { user_id: id } = await get(path`/realms/${realm}/users/${user}/diagnosis`).catch(blaming("user"));
    await navigate(href(path`/realms/${realm}/users/${id}`));
  };
  const fields = [{ name: "user", label: "Username, e-mail address or id", required: true }];
  const lead = "See why someone cannot sign in, and get them in again.";
  return page({ title: "Users", lead }, card({}, form({ fields, submit, label: "Find user" })));
}

/** @type {Page} */
export function usersPage(view) {
  const { realm } = view;
  if (!may("inspect", realm)) return lookUp(realm);
  const query = { q: view.query.get("q"), standing: view.query.get("standing") };
  const actions =
    may("administer", realm) &&
    linkButton("New user", path`/realms/${realm}/users/-/new`, { tone: "primary", icon: "plus" });
  const none =
    query.q || query.standing
      ? empty("No user matches", "Try a shorter part of the name, or any status.")
      : empty("No users yet", ["Create one here, or import many with ", h("code", null, "annalist users import"), "."]);
  const criteria = [
    { name: "q", label: "Name, username or e-mail" },
    { name: "standing", label: "Status", options: STANDINGS },
  ];
  const head = { title: "Users", lead: "The people who can sign in to this realm.", actions };
  return page(head, finder(view, criteria), card({ flush: true }, userTable(realm, { query }, none)));
}

/** @type {Page} */
export async function newUserPage({ realm }) {
  const [definitions, list] = [await definitionsOf(realm), path`/realms/${realm}/users`];
  const parts = [
    ...profileFields(definitions, {}),
    { heading: "Password", hint: "Without one, invite them from their page, or let them sign in through a provider." },
    { ...text("password", "Password"), type: "password" },
    flagOn("temporary_password", "It must be changed at the first sign-in"),
    { heading: "Access" },
    lines("groups", "Groups"),
    definitions.roles.length > 0 && rolesField(definitions, "roles", "Roles", "Besides the realm's default ones."),
    ...accessFields(definitions),
    { heading: "Moving in", hint: "Only for someone whom applications know from another provider." },
    text("sub", "Subject", "The sub that they had there."),
    pairs("pairwise_subs", "Pairwise subjects", "portal.example = 9f2c41"),
  ];
  const options = converted(parts, {}, async (all) => {
    for (const name of all.groups ?? []) await existingGroup(realm, name).catch(blaming("groups"));
    const user = await send("POST", list, {
      ...all,
      temporary_password: Boolean(all.password) && all.temporary_password,
    });
    toast("The user was created.");
    await navigate(href(`${list}/${user.id}`));
  });
  const fields = form({ ...options, label: "Create user", cancel: () => navigate(href(list)) });
  return page({ title: "New user", crumbs: [["Users", list]] }, card({}, fields));
}
