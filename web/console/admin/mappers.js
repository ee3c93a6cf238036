// The mappers of a client or a scope, and a preview of the claims that a person would get.
import { ApiError, get, path } from "../kit/api.js";
import { formDialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { visible, words } from "../kit/format.js";
import { button, card, json } from "../kit/layout.js";
import { isSame, reviser } from "../kit/revision.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, load, notice, toast } from "../kit/states.js";
import { table } from "../kit/table.js";
import { finder } from "./finder.js";
import { OBSTACLES } from "./helpdesk.js";
import { drastic, muted, tags } from "./parts.js";
import { choices, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { View } from "../kit/router.js" */

/** @type {Record<string, string>} */
const PLACES = { id_token: "ID token", access_token: "Access token", userinfo: "Userinfo" };
const VALUE_HINT =
  'CEL over user, client and token, such as user.claims.email or "admin" in user.roles. ' +
  "A user has sub, username, groups, direct_groups, roles and claims.";
const FIELDS = [
  { ...text("claim", "Claim", "If empty, the value must be a map of claims."), mono: true },
  { ...text("value", "Value", VALUE_HINT), type: "textarea", mono: true, required: true },
  { ...choices("in", "Goes into", Object.entries(PLACES)), required: true },
];

/** @param {Json} mapper @returns {string[]} */
const placesOf = (mapper) => mapper.in ?? Object.keys(PLACES);

/** Finds it by what it says, since someone else may have moved it. @param {Json[]} mappers @param {Json} mapper */
function indexOf(mappers, mapper) {
  const index = mappers.findIndex((it) => isSame(it, mapper));
  if (index < 0)
    throw new ApiError(409, "Someone has changed or removed this mapper. Cancel, and load the page again.");
  return index;
}

/** @param {ReturnType<typeof reviser>} document @param {Json} [before] none adds one */
async function edit(document, before) {
  /** @param {Json} mapper */
  const submit = async (mapper) => {
    /** @param {{ mappers: Json[] }} current */
    const patch = ({ mappers }) => ({
      mappers: before ? mappers.with(indexOf(mappers, before), mapper) : [...mappers, mapper],
    });
    await document.patch(patch).catch((error) => {
      if (error.field !== "mappers") throw error;
      const message = error.message.replace(/^mappers: (the value of `.*?`: )?/, "");
      throw new ApiError(
        error.status,
        message,
        message.startsWith(`\`${mapper.claim}\` is a claim`) ? "claim" : "value",
      );
    });
  };
  const values = { ...before, in: placesOf(before ?? {}) };
  if (!(await formDialog({ title: before ? "Edit the mapper" : "Add a mapper", fields: FIELDS, values, submit })))
    return;
  toast("Saved.");
  await refresh();
}

/** @param {string} realm @param {string} route of the client or the scope @param {Json} owner */
export function mappersOf(realm, route, owner) {
  const [document, mayChange] = [reviser(route, owner), may("administer", realm)];
  /** @param {Json} mapper */
  const remove = (mapper) =>
    drastic({
      label: "Remove",
      title: mapper.claim ? `Remove the mapper of ${mapper.claim}` : "Remove the mapper",
      consequences: ["New tokens lack what it gave, so an application that relies on that may turn people away."],
      run: (reason) =>
        document.patch(
          (/** @type {Json} */ it) => ({ mappers: it.mappers.toSpliced(indexOf(it.mappers, mapper), 1) }),
          { reason },
        ),
      done: "The mapper was removed.",
      small: true,
    });
  /** @param {Json} mapper */
  const controls = (mapper) => [button("Edit", () => edit(document, mapper), { small: true }), " ", remove(mapper)];
  const list = table({
    label: "Mappers",
    rows: /** @type {Json[]} */ (owner.mappers),
    empty: empty("No mappers", "A mapper adds a claim to tokens, such as a person's roles or department."),
    columns: [
      { label: "Claim", cell: (it) => (it.claim ? h("code", null, visible(it.claim)) : muted("Several")) },
      { label: "Value", cell: (it) => h("code", null, visible(it.value.replace(/\s+/g, " "))) },
      {
        label: "Goes into",
        cell: (it) =>
          tags(
            placesOf(it).map((place) => PLACES[place]),
            "Nothing",
          ),
      },
      { label: "", class: "actions", cell: (it) => mayChange && controls(it) },
    ],
  });
  const actions = mayChange && button("Add mapper", () => edit(document), { icon: "plus" });
  const lead =
    owner.protocol === "saml"
      ? "One that goes into the ID token gives an attribute. The claim name_id gives the NameID."
      : "They never replace the server's own claims.";
  return card({ title: "Mappers", lead, actions, flush: true }, list);
}

/** @param {Json} tokens */
function claimsIn(tokens) {
  if ("refused" in tokens) {
    const why = tokens.refused && (OBSTACLES[tokens.refused] ?? `${words(tokens.refused)}.`);
    return notice("warn", "This person would get no tokens. ", why);
  }
  const parts = Object.entries(PLACES).map(([place, label]) =>
    h(
      "section",
      { class: "stack tight", "aria-label": label },
      h("h3", null, label),
      tokens[place] ? json(tokens[place]) : muted("None without the scope openid."),
    ),
  );
  return h("div", { class: "previews" }, parts);
}

/**
 * The person, and whichever of the client and the scope is not settled, are in the URL, so a preview follows each edit.
 * @param {View} view
 * @param {{ client: string } | { scope: string }} settled
 */
export function tokenPreview(view, settled) {
  const { user, client, scope } = /** @type {Record<string, string>} */ ({
    ...Object.fromEntries(view.query),
    ...settled,
  });
  const other =
    "client" in settled
      ? { name: "scope", label: "Scopes, or all of the client's" }
      : { name: "client", label: "Client id" };
  const claims = async () =>
    claimsIn(await get(path`/realms/${view.realm}/clients/${client}/preview/${user}`, { scope }));
  return card(
    {
      title: "Preview",
      lead: "The claims that a person would get after signing in with a password. No token is issued.",
    },
    finder(view, [{ name: "user", label: "Username or id" }, other], "Preview"),
    user && client
      ? load(claims)
      : (user || view.query.has("client")) && notice("info", "Name both a person and a client."),
  );
}
