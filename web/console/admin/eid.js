// A realm's settings for Smart-ID, Mobile-ID and the ID-card.
import { formDialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { badge, button, card } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { drastic, offer } from "./parts.js";
import { remaining } from "./schema.js";
import { converted, editor, flag, flagOn, lines, number, select, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Setting } from "./settings-form.js" */

const METHODS = [
  ["smart_id", "Smart-ID"],
  ["mobile_id", "Mobile-ID"],
  ["id_card", "ID-card"],
];

const COMMON = [
  flagOn("eid.create_accounts", "Create an account for someone new"),
  number("eid.starts_per_person", "Times that one person's phone may ring in ten minutes"),
  number("eid.starts_per_address", "Sign-ins that one address may start in ten minutes"),
];

/** The settings that this tab has. */
export const EID_PLACES = [...COMMON.map(({ name }) => name), ...METHODS.map(([method]) => `eid.${method}`)];

/** @param {string} name @param {string} label @param {string} hint @returns {Setting} */
const certificates = (name, label, hint) => ({ name, label, hint: `In PEM. ${hint}`, type: "textarea", mono: true });

/** @param {string} method @param {boolean} isOn @returns {Setting[]} */
function fieldsOf(method, isOn) {
  const secret = text("relying_party_uuid", "Relying party UUID", isOn && "One is set. Leave it empty to keep it.");
  const service = [
    { ...text("relying_party_name", "Relying party name"), required: true },
    { ...secret, type: "password", required: !isOn },
    { ...lines("tls_pins", "The service's TLS keys", "Each is sha256// and a hash in base64."), required: true },
    text("url", "Service URL", "If empty, the live service."),
    certificates("tls_authorities", "The service's TLS authorities", "If empty, the system's."),
  ];
  const smartId = [
    select("level", "Least level", [
      ["qualified", "Qualified"],
      ["advanced", "Advanced"],
    ]),
    text("scheme", "Scheme", "The name of the service's environment."),
    lines("advanced_policies", "Policies of an advanced certificate"),
  ];
  const fields = [
    ...(method === "id_card" ? [] : service),
    { ...certificates("authorities", "Certificate authorities", "Those that vouch for people."), required: true },
    flag("allow_test_authorities", "Allow test authorities", "They vouch for made-up people."),
    lines("policies", "Policies of a qualified certificate", "If empty, the usual ones."),
    ...(method === "smart_id" ? smartId : []),
    select("revocation", "Check revocation of", [
      ["chain", "The whole chain"],
      ["person", "The person's certificate"],
      ["unchecked", "Nothing (test authorities only)"],
    ]),
    text("ocsp_url", "OCSP responder", "If empty, the one in each certificate."),
    flagOn("ocsp_nonce", "Require a nonce in OCSP answers"),
  ];
  return fields.map((field) => ({ ...field, at: ["eid", method, field.name] }));
}

/**
 * @param {string} realm
 * @param {Json} current the realm's settings
 * @param {() => (patch: Json, why?: { reason?: string }) => Promise<unknown>} patcher gives one form its way to save
 */
export function eidSettings(realm, current, patcher) {
  const mayChange = may("administer", realm);
  const offers = METHODS.map(([method, name]) => {
    const isOn = Boolean(current.eid[method]);
    const open = async () => {
      const change = patcher();
      // Smart-ID's form has every setting that was given a field by hand.
      const byHand = fieldsOf("smart_id", isOn).map((field) => `eid.${method}.${field.name}`);
      const parts = [...fieldsOf(method, isOn), ...(await remaining("/realms", [], byHand, `eid.${method}`))];
      const options = converted(parts, current, (all, patch) => change(isOn ? patch : all));
      if (await formDialog({ title: name, readOnly: !mayChange, ...options })) await refresh();
    };
    const withdraw = patcher();
    const turnOff = drastic({
      label: "Turn off",
      title: `Turn ${name} off`,
      consequences: [
        "Nobody can sign in with it any more.",
        "Its settings go, and must be entered again to turn it on.",
      ],
      run: (reason) => withdraw({ eid: { [method]: null } }, { reason }),
      done: `${name} was turned off.`,
    });
    const controls = isOn
      ? [button(mayChange ? "Change" : "Show", open), mayChange && turnOff]
      : mayChange && button("Set up", open);
    return offer(name, isOn ? badge("On", "good") : "Not offered.", h("div", { class: "row" }, controls));
  });
  return [card({ title: "Methods" }, offers), editor(realm, COMMON, current, patcher())];
}
