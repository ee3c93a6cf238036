// Every page of the console, and the navigation that leads to them.
import * as administration from "./admin/routes.js";

const events = () => import("./history/events.js");
const findings = () => import("./investigation/findings.js");
const investigate = () => import("./investigation/investigate.js");

/** @type {import("./kit/router.js").Route[]} */
export const routes = [
  { path: "/realms/:realm", right: "history", page: async () => (await import("./overview/overview.js")).overviewPage },
  {
    path: "/realms/:realm/logins",
    right: "history",
    page: async () => (await import("./history/logins.js")).loginsPage,
  },
  {
    path: "/realms/:realm/questions",
    right: "history",
    page: async () => (await import("./history/questions.js")).questionsPage,
  },
  {
    path: "/realms/:realm/unused",
    right: "review",
    page: async () => (await import("./history/unused.js")).unusedPage,
  },
  { path: "/realms/:realm/events", right: "history", page: async () => (await events()).eventsPage },
  { path: "/realms/:realm/events/:position", right: "history", page: async () => (await events()).eventPage },
  { path: "/events", right: "history", page: async () => (await events()).eventsPage },
  { path: "/events/:position", right: "history", page: async () => (await events()).eventPage },
  { path: "/realms/:realm/findings", right: "history", page: async () => (await findings()).findingsPage },
  { path: "/realms/:realm/findings/:position", right: "history", page: async () => (await findings()).findingPage },
  { path: "/realms/:realm/investigate", right: "inspect", page: async () => (await investigate()).investigatePage },
  ...administration.routes,
];

/** @type {import("./kit/router.js").NavItem[]} */
export const navigation = [
  { section: "Audit", label: "Overview", path: "/realms/:realm", icon: "chart", key: "o" },
  { section: "Audit", label: "Login history", path: "/realms/:realm/logins", icon: "enter", key: "l" },
  { section: "Audit", label: "Events", path: "/realms/:realm/events", icon: "list", key: "e" },
  { section: "Audit", label: "Questions", path: "/realms/:realm/questions", icon: "question" },
  { section: "Audit", label: "Findings", path: "/realms/:realm/findings", icon: "alert", key: "f" },
  { section: "Audit", label: "Investigate", path: "/realms/:realm/investigate", icon: "search", key: "i" },
  ...administration.navigation,
];
