// Login history: a row for each entry into an application, and for each credential that led to none.
import { path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { shortId, words } from "../kit/format.js";
import { load } from "../kit/states.js";
import { eventsAt, when } from "./event-list.js";
import { explorer } from "./explorer.js";
import { COMMON } from "./filters.js";
import { PERIODS } from "./groups.js";
import { questionMenu } from "./questions.js";
import { record } from "./record.js";
import { person, pivot } from "./sentence.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "./sentence.js" */

const FILTERS = [
  ...Object.values({ ...COMMON, outcome: { ...COMMON.outcome, choices: ["failure", "success", "step"] } }),
  { name: "reason", label: "Reason", example: "wrong_password" },
  { name: "policy", label: "Policy", example: "A policy's name" },
  { name: "method", label: "Method", example: "password" },
  { name: "username", label: "Name typed", example: "What was typed, in any letter case" },
  { name: "country", label: "Country", example: "A two-letter code" },
  { name: "device_id", label: "Device", example: "A device's id" },
  {
    name: "new",
    label: "New for the person",
    choices: ["country", "ip", "device_id"],
    example: "country, ip or device_id",
  },
];
const RESULTS = ["outcome", "reason", "policy", "method", "mfa"];
const ORIGINS = ["ip", "country", "asn", "device_id", "browser", "os"];

/** @param {Lens} lens @param {Json} login */
function who(lens, { user_id, username }) {
  if (user_id) return person(lens, user_id, username);
  return username ? ["“", pivot(lens, "username", username), "”"] : h("span", { class: "muted" }, "Unknown");
}

/** @param {Lens} lens @param {Json} login */
function result(lens, { outcome, reason, mfa, policy }) {
  const named = pivot(lens, "policy", policy);
  const strength = mfa && h("span", { class: "muted" }, ", with two factors");
  const remark = named && h("span", { class: "muted" }, " (policy ", named, ")");
  if (outcome === "success") return [pivot(lens, "outcome", outcome, "Signed in"), strength, remark];
  if (outcome === "step") return pivot(lens, "outcome", outcome, "Passed a step");
  const why = reason && [": ", pivot(lens, "reason", reason, words(reason).toLowerCase())];
  const failed = h("span", { class: "outcome-failure" }, pivot(lens, "outcome", outcome, "Failed"));
  return [failed, why, named && [" ", named]];
}

/** Its browser and system, which lead to the device's other logins. @param {Lens} lens @param {Json} login */
function device(lens, { device_id, browser, os }) {
  const name = [browser, os].filter(Boolean).join(" on ");
  return device_id ? pivot(lens, "device_id", device_id, name || shortId(device_id)) : name;
}

/** @param {Lens} lens @returns {import("../kit/table.js").Shape<Json>} */
function shape(lens) {
  /** @param {Json} login */
  const origin = ({ ip, country, asn }) => [
    pivot(lens, "ip", ip),
    country && [" ", pivot(lens, "country", country)],
    asn ? h("span", { class: "optional" }, ` AS${asn}`) : null,
  ];
  return {
    label: "Logins",
    class: "events logins",
    columns: [
      { label: "Time", class: "when", cell: when },
      { label: "User", class: "who", cell: (login) => who(lens, login) },
      { label: "Result", class: "result", cell: (login) => result(lens, login) },
      { label: "Client", class: "where", cell: (login) => pivot(lens, "client", login.client_id) },
      {
        label: "Method",
        class: "optional",
        cell: ({ method }) =>
          method && pivot(lens, "method", method, method === "sso" ? "Single sign-on" : words(method)),
      },
      { label: "Address", class: "aside mono", cell: origin },
      { label: "Device", class: "aside optional", cell: (login) => device(lens, login) },
    ],
    detail: ({ position, policy }) => load(async () => record(lens, (await eventsAt(lens, [position]))[0], policy)),
  };
}

/** @type {import("../kit/router.js").Page} */
export function loginsPage(view) {
  return explorer(view, {
    title: "Login history",
    lead: "Each entry into an application, and each credential that led to none.",
    key: "logins",
    route: path`/realms/${view.realm}/logins`,
    fixed: {},
    newestFirst: {},
    filters: FILTERS,
    dimensions: ["client_id", "user_id", "username", ...ORIGINS, ...RESULTS, ...PERIODS],
    actions: questionMenu(view),
    shape,
  });
}
