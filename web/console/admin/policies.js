// Sign-in policies as a kind of definition: their fields, examples to start from, and what a condition can read.
import { DEMANDS } from "../history/policy.js";
import { get, path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { LOCAL_ZONE, visible } from "../kit/format.js";
import { badge, card, facts, linkButton } from "../kit/layout.js";
import { may } from "../kit/session.js";
import { offer } from "./parts.js";
import { policyTrial } from "./policy-trial.js";
import { select, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */

const EXAMPLES = [
  {
    label: "Outside the office",
    settings: {
      name: "outside-the-office",
      description: "A second factor from outside the office's network",
      when: 'request.kind == "sign_in" && !request.ip.inCidr("203.0.113.0/24")',
      then: "second_factor",
    },
  },
  {
    label: "From abroad",
    settings: {
      name: "from-abroad",
      description: "No sign-ins from other countries",
      when: 'request.kind == "sign_in" && !(request.country in ["EE", "FI"])',
      then: "deny",
    },
  },
  {
    label: "At night",
    settings: {
      name: "contractors-at-night",
      description: "Contractors do not work before six",
      when: `"contractors" in user.groups && request.time.getHours("${LOCAL_ZONE}") < 6`,
      then: "deny",
    },
  },
  {
    label: "A new device",
    settings: {
      name: "new-device",
      description: "A second factor in a browser that the person has not used before",
      when: "risk.new_device",
      then: "second_factor",
    },
  },
  {
    label: "A stolen token",
    settings: {
      name: "stolen-token",
      description: "No way in while a reused refresh token is looked into",
      when: '"refresh_token_reuse" in risk.findings',
      then: "deny",
    },
  },
  {
    label: "A passkey for the console",
    settings: {
      name: "console-passkey",
      description: "Administrators use a passkey",
      when: 'client.id == "annalist.console"',
      then: "passkey",
    },
  },
];

/** Fields of a condition, and what they hold. What is between backticks is code. */
const READABLE = [
  ["user.id, user.username", "Who signs in"],
  ["user.groups, user.roles", 'Names, inherited ones too: `"tellers" in user.groups`'],
  ["user.claims", 'Guard one that not everyone has: `has(user.claims.unit) && user.claims.unit == "audit"`'],
  ["client.id, client.name, client.attributes", "The console's id is `annalist.console`. The account page has none"],
  ["request.kind", "`sign_in`, `refresh` or `delegation`"],
  ["request.ip", "`request.ip.inCidr(\"10.0.0.0/8\")`. At a refresh it is the application's address"],
  ["request.country, request.asn", '`"EE"` and a number. They need a database of addresses'],
  ["request.time", '`request.time.getHours("Europe/Tallinn")`. `getDayOfWeek` gives 0 for Sunday'],
  ["risk.new_device", "The person has not used this browser before"],
  ["risk.findings", "The rules of the person's open and acknowledged findings"],
  ["risk.severity", 'Their highest: `none`, `low`, `medium`, `high` or `critical`. Compare it with `in`'],
];

function reference() {
  const rows = READABLE.map(([names, meaning]) => [
    names.split(", ").map((name) => h("code", null, name)),
    meaning.split("`").map((part, index) => (index % 2 ? h("code", null, part) : part)),
  ]);
  const lead = "A condition that cannot be evaluated denies, whatever the policy asks for.";
  return card({ title: "What a condition can read", lead }, h("div", { class: "reference" }, facts(rows)));
}

/** What enforcing it does. @param {Json} policy */
function effects({ then, mode }) {
  const effect =
    then === "deny"
      ? "Whoever it holds for is refused from now on, at a refresh too."
      : "Whoever it holds for must meet its demand from now on. A refresh that does not is refused.";
  return mode === "report" ? [] : [effect, "Whoever it cannot be evaluated for is refused."];
}

/** @param {string} field @returns {(value: Json, current: Json) => string[]} */
const harmOf = (field) => (value, current) => {
  if (field === "mode" && value === "report") return ["It stops nobody any more, and only records what it would do."];
  return effects({ ...current, [field]: value });
};

/** What decides a verdict, as the page's form has it now. */
function draft() {
  /** @param {string} name */
  const typed = (name) => document.querySelector(/** @type {"input"} */ (`main .form [name=${name}]`))?.value.trim();
  const enrolment = typed("allow_enrolment");
  return { when: typed("when"), then: typed("then"), ...(enrolment && { allow_enrolment: enrolment === "true" }) };
}

/** @type {import("./definition-kinds.js").Kind} */
export const POLICIES = {
  title: "Policies",
  noun: "policy",
  inEvents: "policy",
  lead: "When to deny a sign-in, or to ask for more. They have no order: each one that holds applies.",
  key: text("name", "Name", "Letters, digits, - and _."),
  fields: () => [
    text("description", "Description", "For other administrators. Whoever is refused does not see it."),
    {
      ...text("when", "When", "A condition in CEL. Try it on the past, below, before you save it."),
      type: "textarea",
      mono: true,
      required: true,
      harm: harmOf("when"),
    },
    { ...select("then", "Then", Object.entries(DEMANDS)), harm: harmOf("then") },
    {
      ...select("mode", "Mode", [
        ["enforce", "Enforce"],
        ["report", "Report only: record it, and stop nobody"],
      ]),
      harm: harmOf("mode"),
    },
    {
      ...select(
        "allow_enrolment",
        "Someone who lacks the factor",
        [
          ["", "May set one up, unless the condition reads risk"],
          ["true", "May set one up"],
          ["false", "Is denied"],
        ],
        "Whoever has stolen the password could set one up too.",
      ),
      take: (typed) => typed && typed === "true",
    },
  ],
  columns: [
    {
      label: "When",
      cell: ({ when, description }) => [
        h("code", null, visible(when.replace(/\s*\n\s*/g, " "))),
        description && h("div", { class: "muted small" }, visible(description)),
      ],
    },
    { label: "Then", cell: ({ then }) => DEMANDS[then] },
    { label: "Mode", cell: ({ mode }) => (mode === "report" ? badge("Report only") : badge("Enforced", "good")) },
  ],
  removal: ["It no longer stops or challenges anyone.", "This raises the finding “Safeguard switched off”."],
  beside: (realm, _, { name }) =>
    may("history", realm) &&
    offer(
      "What it has done",
      "The logins that it refused, challenged or reported.",
      linkButton("Logins", path`/realms/${realm}/logins`, {}, { policy: name, since: "30d" }),
    ),
  creation: effects,
  examples: EXAMPLES,
  reference,
  belowForm: ({ realm, params }) =>
    policyTrial(realm, "What it would have done", () => [{ name: params.name ?? "draft", ...draft() }]),
  async belowList(realm) {
    const { policies } = await get(path`/realms/${realm}/policies`, { limit: 1 });
    return policies.length > 0 && policyTrial(realm, "What they would have done");
  },
};
