// What a realm defines, and how each kind is shown: groups, roles, APIs, scopes, claims and the rest.
import { all, path } from "../kit/api.js";
import { secretDialog } from "../kit/dialog.js";
import { visible } from "../kit/format.js";
import { badge, card, link } from "../kit/layout.js";
import { may } from "../kit/session.js";
import { empty } from "../kit/states.js";
import { table } from "../kit/table.js";
import { byClaim, byGroup, byOrganization, byRole, byScopes } from "./affected.js";
import { assignment, audience } from "./assignments.js";
import { claimsField } from "./client-fields.js";
import { DIRECTORIES } from "./directories.js";
import { gateOf, restrictionOf, roleGateOf } from "./gates.js";
import { mappersOf, tokenPreview } from "./mappers.js";
import { groupMembers, organizationMembers } from "./members.js";
import { because, drastic, muted, offer, tags } from "./parts.js";
import { POLICIES } from "./policies.js";
import { PROVIDERS } from "./providers.js";
import { roleHolders, rolesField } from "./roles.js";
import { ruleTrial } from "./rule-trial.js";
import { flag, lines, pairs, secondFactor, select, someOf, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Child } from "../kit/dom.js" */
/** @import { View } from "../kit/router.js" */
/** @import { Part, Setting } from "./settings-form.js" */
/**
 * @typedef {object} Kind
 * @property {string} title
 * @property {string} noun
 * @property {string} inEvents what the log calls the kind
 * @property {string} lead
 * @property {Setting} key
 * @property {string} [address] the member that names one in a path, if that is not its key
 * @property {(realm: string) => Promise<Setting>} [qualifier] a second part of its key
 * @property {(realm: Json, it?: Json) => Part[]} fields gets the realm with its definitions
 * @property {boolean} [hasSaml] a new one can be a SAML one, which its fields learn from `protocol`
 * @property {{ label: string, cell: (it: Json, realm: string) => Child }[]} columns
 * @property {string[]} removal what removing one does
 * @property {(realm: string, it: Json) => Promise<string[]>} [affected] what removing this one does besides
 * @property {string[]} [renaming] what renaming one does, if that can be done
 * @property {(patch: Json, current: Json) => Json} [completed] adds to a form's patch what follows from it
 * @property {(realm: Json, route: string, it: Json) => Child} [above] goes over its settings
 * @property {(realm: string, route: string, it: Json) => Child} [beside] goes under its settings
 * @property {{ id: string, label: string, render: (view: View, route: string, it: Json) => Child | Promise<Child> }[]} [tabs]
 * @property {(it?: Json) => string[]} [elsewhere] the settings that its form leaves out
 * @property {(realm: string) => Promise<Child>} [belowList]
 * @property {(view: View) => Child} [belowForm]
 * @property {() => Child} [reference] stands beside its form
 * @property {{ label: string, settings: Json }[]} [examples] to start a new one from
 * @property {(settings: Json) => string[]} [creation] whom creating this one would shut out, if anyone
 */

const DISPLAY_NAME = text("display_name", "Display name");

/** @param {string} label @param {string} field */
const column = (label, field) => ({
  label,
  cell: (/** @type {Json} */ it) => (it[field] ? visible(it[field]) : muted("—")),
});

/** @param {string} realm @param {string} route @param {Json} api */
function apiSecret(realm, route, api) {
  const renew = drastic({
    label: api.has_secret ? "Reset secret" : "Make a secret",
    title: `Give ${api.name} a new secret`,
    consequences: [
      api.has_secret && "The old one stops working at once. Until the API has the new one, it cannot check tokens.",
      "The new secret is shown once.",
    ],
    run: because("POST", `${route}/secret`),
    done: ({ secret }) =>
      secretDialog({
        title: "New API secret",
        lead: "The API introspects tokens with its name and this secret.",
        secret,
      }),
    isMild: !api.has_secret,
  });
  return offer(
    "Secret",
    api.has_secret ? "It has one, for introspecting tokens." : "It has none, so it cannot introspect tokens.",
    may("administer", realm) && renew,
  );
}

/** @param {Json} api @param {string[] | null} scopes those that it will have @returns {string[]} */
const droppedScopes = (api, scopes) => api.scopes.filter((/** @type {string} */ it) => !scopes?.includes(it));

/** A scope's restriction goes with it, so that it need not be opened first. @param {Json} patch @param {Json} api */
function withoutDroppedRestrictions(patch, api) {
  if (patch.scopes === undefined) return patch;
  const restrictions = droppedScopes(api, patch.scopes).map((scope) => [scope, null]);
  return { ...patch, restricted_scopes: Object.fromEntries(restrictions) };
}

/** @param {string} realm @returns {Setting} */
function apiScopes(realm) {
  /** @param {string[] | null} scopes @param {Json} api */
  const harm = async (scopes, api) => {
    const dropped = droppedScopes(api, scopes);
    if (dropped.length === 0) return [];
    return [`Tokens lose ${visible(dropped.join(", "))} at once.`, ...(await byScopes(realm, dropped))];
  };
  return { ...lines("scopes", "Scopes"), harm };
}

/** @param {string} realm */
async function requiredClaims(realm) {
  const clients = await all(path`/realms/${realm}/clients`, "clients");
  const list = table({
    label: "Required claims",
    rows: clients.filter((client) => client.required_claims.length > 0),
    empty: empty("No client requires a claim", "Choose them on a client's Access tab."),
    columns: [
      {
        label: "Client",
        cell: (it) => link(it.client_name ?? it.client_id, path`/realms/${realm}/clients/${it.id}`, { tab: "access" }),
      },
      { label: "Requires", cell: (it) => tags(it.required_claims) },
    ],
  });
  return card(
    { title: "Required claims", lead: "What a person must have before they enter a client.", flush: true },
    list,
  );
}

/** @param {Json} realm with its definitions @param {Json} [group] @returns {string[]} */
function otherGroups(realm, group) {
  return realm.groups.flatMap((/** @type {Json} */ it) => (it.name === group?.name ? [] : it.name));
}

/** @param {string} realm */
async function owningClient(realm) {
  const ids = (await all(path`/realms/${realm}/clients`, "clients")).map((client) => client.client_id).sort();
  const hint = "A client's role is written client/name, and is removed with its client.";
  return select("client", "Belongs to", [["", "The realm"], ...ids.map((id) => [id, `The client ${id}`])], hint);
}

/** By the name of their list in the API. @type {Record<string, Kind>} */
export const KINDS = {
  groups: {
    title: "Groups",
    noun: "group",
    inEvents: "group",
    lead: "Sets of people to assign to clients and APIs.",
    key: text("name", "Name"),
    fields: (realm, it) => [
      text("description", "Description"),
      someOf("parents", "Parent groups", otherGroups(realm, it), "Its members are members of these too."),
      rolesField(realm, "roles", "Roles", "Its members hold these."),
      secondFactor("Require a second factor of its members", (group) => `the members of ${visible(group.name)}`),
    ],
    columns: [
      column("Description", "description"),
      { label: "Parents", cell: (it) => tags(it.parents) },
      { label: "Roles", cell: (it) => tags(it.roles) },
      { label: "Second factor", cell: (it) => (it.require_second_factor ? badge("Required", "info") : muted("—")) },
    ],
    removal: [
      "Every membership ends at once, and so do the access and the tokens that only this group gave.",
      "A new group of the same name starts with no members and no assignments.",
    ],
    affected: byGroup,
    renaming: [
      "Its members and its assignments stay.",
      "Tokens give the new name in their groups claim, so an application that looks for the old one must follow.",
    ],
    tabs: [{ id: "members", label: "Members", render: ({ realm }, _, it) => groupMembers(realm, it.name) }],
  },
  roles: {
    title: "Roles",
    noun: "role",
    inEvents: "role",
    lead: "What people and groups may do in applications. Rights in this console are under Administrators.",
    key: text("name", "Name"),
    address: "id",
    qualifier: owningClient,
    fields: (realm, it) => [
      text("description", "Description"),
      rolesField(realm, "includes", "Includes", "Whoever holds it holds these too.", it?.id),
    ],
    columns: [
      { label: "Belongs to", cell: (it) => (it.client ? visible(`The client ${it.client}`) : "The realm") },
      column("Description", "description"),
      { label: "Includes", cell: (it) => tags(it.includes) },
    ],
    removal: [
      "Everyone loses it at once, and with it the access and the tokens that only this role gave.",
      "A new role of the same name starts with no holders and no assignments.",
    ],
    affected: byRole,
    tabs: [{ id: "holders", label: "Holders", render: (view, _, it) => roleHolders(view, it.id) }],
  },
  organizations: {
    title: "Organizations",
    noun: "organization",
    inEvents: "organization",
    lead: "Companies or branches that people belong to, and that clients act for.",
    key: text("code", "Code"),
    fields: () => [text("name", "Name"), text("id", "Id", "What other systems know it by.")],
    columns: [column("Name", "name"), column("Id", "id")],
    removal: [
      "No client can act for it any more, and the tokens that were issued for it stop working.",
      "Every membership ends. A new organization with the same code starts with no members.",
    ],
    affected: byOrganization,
    tabs: [{ id: "members", label: "Members", render: ({ realm }, _, it) => organizationMembers(realm, it.code) }],
  },
  rules: {
    title: "Detection rules",
    noun: "rule",
    inEvents: "rule",
    lead: "The realm's own rules, which raise findings beside the built-in ones.",
    key: text("name", "Name", "Letters, digits, - and _."),
    fields: () => [
      text("description", "Description", "What its findings say."),
      {
        ...text("when", "When", 'CEL over event, such as event.type == "LoginFailed" && event.country != "EE"'),
        type: "textarea",
        mono: true,
        required: true,
      },
      {
        ...text("severity", "Severity"),
        type: "select",
        options: ["low", "medium", "high", "critical"],
        show: (severity) => severity ?? "medium",
      },
      { ...text("count", "Count", "How many events must match. If empty, each is a finding."), type: "number" },
      { ...text("within_minutes", "Within minutes", "How long an event counts. If empty, 15."), type: "number" },
      text("by", "Counted by", "What the events must share, such as ip or user_id."),
    ],
    columns: [column("Severity", "severity"), column("Description", "description")],
    removal: ["It raises no more findings. Those that it has raised stay."],
    belowForm: ruleTrial,
  },
  apis: {
    title: "API connections",
    noun: "API",
    inEvents: "api",
    lead: "The services that accept this realm's access tokens, and their scopes.",
    key: text("name", "Name", "It is also one of its scopes."),
    fields: (realm) => [
      DISPLAY_NAME,
      text("audience", "Audience", "What its tokens say in aud. If empty, its name."),
      apiScopes(realm.name),
      pairs("scope_display_names", "What the consent page calls them", "ledger.read = See your accounts"),
    ],
    columns: [
      column("Display name", "display_name"),
      { label: "Scopes", cell: (it) => tags(it.scopes) },
      { label: "Open to", cell: audience },
      { label: "Secret", cell: (it) => (it.has_secret ? "Set" : muted("None")) },
    ],
    removal: [
      "Tokens lose its scopes at once, and no more are issued for them.",
      "Its secret stops working, so it can no longer introspect tokens.",
    ],
    affected: (realm, api) => byScopes(realm, [api.name, ...api.scopes]),
    completed: withoutDroppedRestrictions,
    beside: apiSecret,
    elsewhere: () => ["access", "assigned_users", "assigned_groups", "assigned_roles", "restricted_scopes"],
    tabs: [
      {
        id: "access",
        label: "Access",
        render: ({ realm }, route, api) => [
          assignment(realm, gateOf(realm, route, api), "Who may use it"),
          [...new Set([...api.scopes, ...Object.keys(api.restricted_scopes)])].map((scope) =>
            assignment(realm, restrictionOf(route, api, scope), `Who may have ${scope}`),
          ),
        ],
      },
    ],
  },
  scopes: {
    title: "Scopes",
    noun: "scope",
    inEvents: "scope",
    lead: "Sets of claims that a client can ask for, besides the standard ones.",
    key: text("name", "Name"),
    fields: (realm) => [
      DISPLAY_NAME,
      text("description", "Description", "Shown on the consent page."),
      claimsField(realm, "claims", "Claims", "What a client with this scope is told."),
      flag("hidden", "Leave it out of a token's scope", "Without a display name, the consent page leaves it out too."),
      lines("audiences", "Audiences", "What it adds to an access token's aud."),
      flag("audiences_from_roles", "Add to aud each other client whose roles the token has"),
    ],
    columns: [column("Display name", "display_name"), { label: "Claims", cell: (it) => tags(it.claims) }],
    removal: ["Tokens lose it at once, and with it the claims that it released."],
    affected: (realm, scope) => byScopes(realm, [scope.name]),
    elsewhere: () => ["mappers", "assigned_roles"],
    tabs: [
      {
        id: "mappers",
        label: "Mappers",
        render: (view, route, it) => [
          mappersOf(view.realm, route, it),
          tokenPreview(view, { scope: `openid ${it.name}` }),
        ],
      },
      {
        id: "access",
        label: "Access",
        render: ({ realm }, route, it) => assignment(realm, roleGateOf(route, it), "Who may have it"),
      },
    ],
  },
  claims: {
    title: "Claims",
    noun: "claim",
    inEvents: "claim",
    lead: "Facts about a person, besides the standard ones. A scope releases them to clients.",
    key: text("name", "Name"),
    fields: () => [
      DISPLAY_NAME,
      flag("user_editable", "People may set it themselves", "Then no client should trust its value."),
    ],
    columns: [
      column("Display name", "display_name"),
      { label: "Set by", cell: (it) => (it.user_editable ? "The person, or an administrator" : "An administrator") },
    ],
    removal: ["It can no longer be set, or added to a scope.", "The values that people have stay in their accounts."],
    affected: byClaim,
    belowList: requiredClaims,
  },
  providers: PROVIDERS,
  directories: DIRECTORIES,
  policies: POLICIES,
};
