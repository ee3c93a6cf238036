// Questions that analysts often ask, each as a view that can then be changed, and the page that lists them.
import { path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { card, link, linkButton, page } from "../kit/layout.js";
import { menu } from "../kit/menu.js";
import { href, navigate } from "../kit/router.js";
import { may } from "../kit/session.js";
import { isVeiled } from "./event-list.js";
import { savedViews } from "./saved-views.js";

/** @import { Query } from "../kit/api.js" */
/** @typedef {{ filter: string, label: string, isOptional?: boolean }} Subject whom or what a question is about */
/**
 * @typedef {object} Question
 * @property {string} text
 * @property {"logins" | "events" | "unused"} place
 * @property {Record<string, Query>} views by the label of each one's button
 * @property {Subject} [subject]
 */

const ENTERED = { outcome: "success", since: "90d" };
const FAILED = { outcome: "failure", since: "90d", top: 10 };
const SHARED = { ...ENTERED, distinct: "user_id", min: 2 };
const ACTIVE = { ...ENTERED, distinct: "user_id" };
const CHANGES = { only: "changes", since: "90d" };

/** @type {Question[]} */
const QUESTIONS = [
  {
    text: "Who came from somewhere that was new for them?",
    place: "logins",
    subject: { filter: "client", label: "Client id, or any", isOptional: true },
    views: {
      Country: { new: "country", since: "90d" },
      Address: { new: "ip", since: "90d" },
      Device: { new: "device_id", since: "90d" },
    },
  },
  {
    text: "Which ten fail most each week?",
    place: "logins",
    views: { Users: { ...FAILED, by: "week,user_id" }, Addresses: { ...FAILED, by: "week,ip" } },
  },
  {
    text: "What do several accounts share?",
    place: "logins",
    views: { Addresses: { ...SHARED, by: "ip" }, Devices: { ...SHARED, by: "device_id" } },
  },
  {
    text: "What share of sign-ins has a second factor or a passkey?",
    place: "logins",
    views: {
      "By month": { ...ENTERED, since: "365d", by: "month,mfa" },
      "By month and client": { ...ENTERED, since: "365d", by: "month,client_id,mfa" },
    },
  },
  {
    text: "What did an administrator change?",
    place: "events",
    subject: { filter: "actor", label: "Username, or admin:token" },
    views: { Show: CHANGES },
  },
  {
    text: "Who changed a client?",
    place: "events",
    subject: { filter: "client", label: "Client id" },
    views: { Show: CHANGES },
  },
  {
    text: "How many people are active?",
    place: "logins",
    views: {
      "By day": { ...ACTIVE, since: "30d", by: "day" },
      "By week": { ...ACTIVE, by: "week" },
      "By month": { ...ACTIVE, since: "365d", by: "month" },
    },
  },
  {
    text: "Which browsers, systems and networks does one person use?",
    place: "logins",
    subject: { filter: "user", label: "Username or e-mail" },
    views: { Show: { ...ENTERED, by: "browser,os,asn" } },
  },
  { text: "Which clients, secrets and roles have not been used for 90 days?", place: "unused", views: { Show: {} } },
];

/** @param {string} realm */
function askable(realm) {
  /** @param {Question} question */
  const isAllowed = ({ place, subject }) =>
    (place !== "unused" || may("review", realm)) && !(subject && isVeiled(realm, subject.filter));
  return QUESTIONS.filter(isAllowed);
}

/** Those about logins. They keep the view's range, client and user. @param {import("../kit/router.js").View} view */
export function questionMenu({ realm, query }) {
  const kept = Object.fromEntries([...query].filter(([name]) => ["since", "until", "client", "user"].includes(name)));
  const range = query.has("until") && { since: query.get("since") };
  const offered = askable(realm).filter(
    ({ place, subject }) => place === "logins" && (!subject || subject.isOptional || query.has(subject.filter)),
  );
  const to = path`/realms/${realm}/logins`;
  return menu({ label: "Questions", icon: "search", id: "questions" }, () => [
    offered.map(({ text, views }) => {
      const links = Object.entries(views).map(([label, search]) => link(label, to, { ...search, ...range, ...kept }));
      return h("div", { class: "menu-note" }, h("p", null, text), h("div", { class: "row" }, links));
    }),
    h("hr"),
    link("All questions and saved views", path`/realms/${realm}/questions`),
  ]);
}

/** @param {string} realm @param {Question} question */
function questionRow(realm, { text, place, subject, views }) {
  const [to, title] = [path`/realms/${realm}/${place}`, h("strong", null, text)];
  const props = { class: "question", role: "group", "aria-label": text };
  if (!subject) {
    const links = Object.entries(views).map(([label, search]) => linkButton(label, to, {}, search));
    return h("div", props, title, h("div", { class: "row" }, links));
  }
  const { filter, label, isOptional } = subject;
  const input = h("input", { placeholder: label, "aria-label": label, required: !isOptional, autocomplete: "off" });
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    navigate(href(to, { [filter]: input.value.trim(), ...views[event.submitter?.textContent ?? ""] }));
  };
  const buttons = Object.keys(views).map((name) => h("button", { type: "submit", class: "button" }, name));
  return h("div", props, title, h("form", { class: "row", onsubmit }, input, buttons));
}

/** @type {import("../kit/router.js").Page} */
export function questionsPage({ realm }) {
  const rows = askable(realm).map((question) => questionRow(realm, question));
  return page(
    { title: "Questions", lead: "Each opens a view that you can narrow, share and save." },
    card({ flush: true }, rows),
    savedViews(realm),
  );
}
