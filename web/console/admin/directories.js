// LDAP directories: their settings, and their synchronisation.
import { get, now, path, send } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { ago, count, counted, time, visible } from "../kit/format.js";
import { badge, button, card, facts } from "../kit/layout.js";
import { may } from "../kit/session.js";
import { empty, explain, load, notice } from "../kit/states.js";
import { table } from "../kit/table.js";
import { confirmAction } from "../kit/dialog.js";
import { connectionCard, secretOffer } from "./connection.js";
import { muted } from "./parts.js";
import { localSignIn } from "./providers.js";
import { flag, number, pairs, select, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */

/** @type {Record<string, string>} */
const PRODUCTS = { ldap: "LDAP", active_directory: "Active Directory" };
const COUNTS = {
  created: "Created",
  updated: "Updated",
  unchanged: "Unchanged",
  disabled: "Disabled",
  departed: "Removed or erased here",
  refused: "Refused",
  held_back: "Held back",
};
const PASSWORD = { ...text("bind_password", "Bind password", "That of the account that reads it."), type: "password" };

/** @param {string} name @param {string} label @param {string} hint */
const code = (name, label, hint) => ({ ...text(name, label, hint), mono: true });

/** @param {Json} [directory] none while it is being made @returns {import("./settings-form.js").Part[]} */
function fields(directory) {
  return [
    select("kind", "Kind", Object.entries(PRODUCTS), "It gives the defaults below."),
    { ...code("url", "URL", "ldaps://host, or ldap://host for StartTLS."), required: true },
    {
      ...code("ca_certificate", "Certificate authorities", "In PEM. If empty, the system's."),
      type: "textarea",
      upload: { accept: ".pem,.crt,.cer" },
    },
    { ...code("bind_dn", "Bind DN", "An account that may read people and groups."), required: true },
    !directory?.name && { ...PASSWORD, required: true },
    { ...code("users_base", "People are below", "Like ou=people,dc=example,dc=com."), required: true },
    code("groups_base", "Groups are below", "If empty, no groups come."),
    { heading: "Accounts" },
    number("sync_minutes", "Minutes between synchronisations", "If empty, 15. 0 turns the schedule off."),
    number(
      "max_removals",
      "Leavers at once that need no confirmation",
      "If empty, a tenth of its people, but at least 10 and at most 500.",
    ),
    text("group_prefix", "Prefix of its groups' names"),
    flag(
      "adopt_accounts",
      "Take over an account that has a person's username",
      "Unless it was signed up for, or is an administrator's.",
    ),
    localSignIn("directory"),
    { heading: "Schema", hint: "One that is empty has its kind's default." },
    code("users_filter", "Filter for people", "Like (objectClass=inetOrgPerson)."),
    code("groups_filter", "Filter for groups", "Like (objectClass=groupOfNames)."),
    code("id_attribute", "Attribute of the id", "By default, entryUUID or objectGUID."),
    code("username_attribute", "Attribute of the username", "By default, uid or sAMAccountName."),
    code("member_attribute", "Attribute of a group's members", "By default, member and uniqueMember."),
    pairs("claim_map", "Its attributes for our claims", "phone_number = mobile", { mayBeEmpty: true }),
  ];
}

/** @param {Json} last */
function standing({ failure, held_back, refused }) {
  if (failure) return badge("Failed", "bad");
  if (held_back > 0) return badge("Needs confirmation", "warn");
  return refused > 0 ? badge(`${count(refused)} refused`, "warn") : badge("Succeeded", "good");
}

/** @param {Json} report @returns {import("../kit/dom.js").Child[][]} */
const countsOf = (report) =>
  Object.entries(COUNTS).flatMap(([name, label]) => (name in report ? [[label, count(report[name])]] : []));

/** @param {Json} report */
function reportCard(report) {
  const problems = table({
    label: "Problems",
    rows: /** @type {Json[]} */ (report.problems),
    empty: muted("No entry had a problem."),
    columns: [
      { label: "Entry", class: "mono", cell: ({ dn }) => visible(dn) },
      { label: "Problem", cell: ({ reason }) => visible(reason) },
    ],
  });
  const head = report.dry_run ? { title: "What it would do", lead: "Nothing was changed." } : { title: "What it did" };
  return card(head, facts(countsOf(report)), problems);
}

/** Counts the leavers afresh, since a confirmation is for all who are missing by then. @param {string} route */
async function consequencesOfConfirming(route) {
  const { disabled } = await send("POST", `${route}/sync`, { dry_run: true, confirm_removals: true });
  return [
    `Everyone who is missing from the directory is disabled, and their sessions and tokens end: ${counted(disabled, "account")} as of now.`,
    "Groups that are missing from it lose their members.",
    "Make sure first that they have really left. A wrong filter, or a lost right to read, looks just the same.",
  ];
}

/** @param {string} realm @param {string} route */
function synchronisation(realm, route) {
  const [state, outcome] = [h("div"), h("div", { role: "status" })];
  const mayRun = may("administer", realm);
  /** @param {Json} options @param {string} [reason] */
  const run = async (options, reason) => {
    fill(outcome);
    const sent = send("POST", `${route}/sync`, options, { reason });
    fill(outcome, await sent.then(reportCard, (error) => notice("bad", explain(error))));
    if (!options.dry_run) fill(state, load(status));
  };
  const confirm = async () =>
    confirmAction({
      title: "Confirm the removals",
      consequences: await consequencesOfConfirming(route),
      confirm: "Disable them",
      run: (reason) => run({ confirm_removals: true }, reason),
    });
  /** @returns {Promise<import("../kit/dom.js").Child>} */
  const status = async () => {
    const { last } = await get(`${route}/status`);
    if (!last) return empty("It has not been synchronised yet", mayRun && "A dry run shows what would come.");
    const missing = `${counted(last.held_back, "person has", "people have")} vanished from the directory at once.`;
    return [
      last.failure && notice("warn", `Nobody was removed, because it failed: ${visible(last.failure)}`),
      last.held_back > 0 && notice("warn", missing, " Their accounts stay enabled until that is confirmed."),
      mayRun &&
        (last.held_back > 0 || last.failure?.includes("confirm")) &&
        h("div", null, button("Confirm removals", confirm, { tone: "danger" })),
      facts([["Last run", [time(last.time), " ", standing(last)]], ...countsOf(last)]),
    ];
  };
  const actions = mayRun && [
    button("Dry run", () => run({ dry_run: true })),
    button("Synchronise now", () => run({}), { tone: "primary" }),
  ];
  return [card({ title: "Synchronisation", actions }, fill(state, load(status))), outcome];
}

/** @param {Json} directory @param {string} realm */
async function lastRun({ name }, realm) {
  const { last } = await get(path`/realms/${realm}/directories/${name}/status`);
  return last ? h("span", null, standing(last), " ", muted(ago(last.time, now()))) : muted("Never");
}

/** @type {import("./definition-kinds.js").Kind} */
export const DIRECTORIES = {
  title: "Directories",
  noun: "directory",
  inEvents: "directory",
  lead: "LDAP servers and Active Directory, which people and groups come from, and which check their passwords.",
  key: text("name", "Name", "Letters, digits, -, _ and dots."),
  fields: (_, directory) => fields(directory),
  columns: [
    { label: "Kind", cell: (it) => PRODUCTS[it.kind] },
    { label: "URL", cell: (it) => visible(it.url) },
    { label: "Last synchronisation", cell: (it, realm) => load(() => lastRun(it, realm)) },
  ],
  removal: [
    "Nobody can sign in with its passwords any more, and the sessions and tokens that came through it end.",
    "The accounts that it made stay, and no longer follow it.",
  ],
  above: ({ name }, route, it) => connectionCard(name, route, secretOffer(name, route, it, PASSWORD)),
  tabs: [
    { id: "synchronisation", label: "Synchronisation", render: ({ realm }, route) => synchronisation(realm, route) },
  ],
};
