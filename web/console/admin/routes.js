// The administration pages, and the navigation that leads to them.
import { waitingCount } from "../approvals/waiting.js";

/** @import { NavItem, Page, Route } from "../kit/router.js" */

/**
 * A page of a realm. Forms for new things are at `-/new`, where no name that someone chose can hide them.
 * @param {string} path @param {string | string[]} right @param {() => Promise<Page>} page @returns {Route}
 */
const inRealm = (path, right, page) => ({ path: `/realms/:realm/${path}`, right, page });

const LISTS = [
  "groups",
  "roles",
  "organizations",
  "apis",
  "scopes",
  "claims",
  "providers",
  "directories",
  "rules",
  "policies",
];
const definitions = LISTS.flatMap((list) => [
  inRealm(list, "inspect", async () => (await import("./definitions.js")).listPage(list)),
  inRealm(`${list}/-/new`, "administer", async () => (await import("./definitions.js")).newPage(list)),
  inRealm(`${list}/:name`, "inspect", async () => (await import("./definitions.js")).detailPage(list)),
]);

/** @type {Route[]} */
export const routes = [
  { path: "/realms", right: "enter", anyRealm: true, page: async () => (await import("./realms.js")).realmsPage },
  {
    path: "/administrators",
    right: "review",
    anyRealm: true,
    page: async () => (await import("./administrators.js")).administratorsPage,
  },
  inRealm("settings", "inspect", async () => (await import("./realms.js")).settingsPage),
  inRealm("users", ["inspect", "diagnose"], async () => (await import("./users.js")).usersPage),
  inRealm("users/-/new", "administer", async () => (await import("./users.js")).newUserPage),
  inRealm("users/:user", ["inspect", "diagnose"], async () => (await import("./user.js")).userPage),
  inRealm("clients", "inspect", async () => (await import("./clients.js")).clientsPage),
  inRealm("clients/-/new", "administer", async () => (await import("./clients.js")).newClientPage),
  inRealm("clients/:client", "inspect", async () => (await import("./client.js")).clientPage),
  inRealm("assignments", "inspect", async () => (await import("./assignments.js")).assignmentsPage),
  inRealm("access-review", "review", async () => (await import("./review.js")).reviewPage),
  inRealm("privacy", "review", async () => (await import("./privacy.js")).privacyPage),
  inRealm("scim", "inspect", async () => (await import("./scim.js")).scimPage),
  inRealm("keys", "inspect", async () => (await import("./keys.js")).keysPage),
  inRealm("approvals", "read_approvals", async () => (await import("../approvals/list.js")).approvalsPage),
  inRealm("approvals/:id", "read_approvals", async () => (await import("../approvals/request.js")).requestPage),
  ...definitions,
];

/** @type {NavItem[]} */
export const navigation = [
  { section: "Directory", label: "Users", path: "/realms/:realm/users", icon: "user" },
  { section: "Directory", label: "Groups", path: "/realms/:realm/groups", icon: "users" },
  { section: "Directory", label: "Roles", path: "/realms/:realm/roles", icon: "tag" },
  { section: "Directory", label: "Organizations", path: "/realms/:realm/organizations", icon: "building" },
  { section: "Directory", label: "Providers", path: "/realms/:realm/providers", icon: "link" },
  { section: "Directory", label: "Directories", path: "/realms/:realm/directories", icon: "folder" },
  { section: "Directory", label: "SCIM", path: "/realms/:realm/scim", icon: "download" },
  { section: "Applications", label: "Clients", path: "/realms/:realm/clients", icon: "app" },
  { section: "Applications", label: "API connections", path: "/realms/:realm/apis", icon: "plug" },
  { section: "Applications", label: "Scopes", path: "/realms/:realm/scopes", icon: "tag" },
  { section: "Applications", label: "Claims", path: "/realms/:realm/claims", icon: "list" },
  { section: "Governance", label: "Approvals", path: "/realms/:realm/approvals", icon: "stamp", count: waitingCount },
  { section: "Governance", label: "Policies", path: "/realms/:realm/policies", icon: "stop" },
  { section: "Governance", label: "Assignments", path: "/realms/:realm/assignments", icon: "link" },
  { section: "Governance", label: "Access review", path: "/realms/:realm/access-review", icon: "check" },
  { section: "Governance", label: "Not in use", path: "/realms/:realm/unused", icon: "clock" },
  { section: "Governance", label: "Holds and erasure", path: "/realms/:realm/privacy", icon: "lock" },
  { section: "Governance", label: "Detection rules", path: "/realms/:realm/rules", icon: "alert" },
  { section: "Settings", label: "Realm settings", path: "/realms/:realm/settings", icon: "settings" },
  { section: "Settings", label: "Keys", path: "/realms/:realm/keys", icon: "key" },
  { section: "Settings", label: "Realms", path: "/realms", icon: "globe" },
  { section: "Settings", label: "Administrators", path: "/administrators", icon: "shield" },
];
