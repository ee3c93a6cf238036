// Questions that analysts often ask, each as a search of login history that can then be changed.
import { path } from "../kit/api.js";
import { link } from "../kit/layout.js";
import { menu } from "../kit/menu.js";

const ENTERED = { outcome: "success" };
const FAILED = { outcome: "failure" };

/** @type {[string, import("../kit/api.js").Query][]} */
const QUESTIONS = [
  ["Who came from a country that was new for them?", { new: "country" }],
  ["Which users fail most each week?", { ...FAILED, by: "week,user_id", top: 10 }],
  ["Which addresses fail most each week?", { ...FAILED, by: "week,ip", top: 10 }],
  ["Which addresses do several accounts share?", { ...ENTERED, by: "ip", distinct: "user_id", min: 2 }],
  ["How many sign-ins have a second factor?", { ...ENTERED, by: "month,mfa" }],
  ["How many people are active each day?", { ...ENTERED, by: "day", distinct: "user_id" }],
];

/** They keep the view's range and client. @param {import("../kit/router.js").View} view */
export function questionMenu({ realm, query }) {
  const kept = Object.fromEntries(["since", "until", "client"].map((name) => [name, query.get(name)]));
  return menu({ label: "Questions", icon: "search", id: "questions" }, () =>
    QUESTIONS.map(([question, search]) => link(question, path`/realms/${realm}/logins`, { ...kept, ...search })),
  );
}
