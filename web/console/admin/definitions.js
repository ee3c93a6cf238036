// The list, the form and the page that every kind of definition has.
import { ApiError, all, path, send } from "../kit/api.js";
import { confirmAction } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { form } from "../kit/form.js";
import { capitalised } from "../kit/format.js";
import { card, link, linkButton, page, tabs } from "../kit/layout.js";
import { reviser } from "../kit/revision.js";
import { href, navigate } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, explain, load, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { KINDS } from "./definition-kinds.js";
import { drastic, find, historyTab, muted, offer, paging, samlButton } from "./parts.js";
import { definitionsOf } from "./roles.js";
import { remaining } from "./schema.js";
import { agreed, converted, editor } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Page } from "../kit/router.js" */
/** @import { Part } from "./settings-form.js" */

const CHANGES = ["DefinitionAdded", "DefinitionChanged", "DefinitionRemoved"];
/** @type {Record<string, string[]>} */
const OWN_CHANGES = {
  apis: ["ApiSecretSet", "ApiSecretWithdrawn"],
  providers: ["ProviderSecretSet"],
  directories: ["ProviderSecretSet", "DirectorySynchronised"],
  groups: ["GroupRenamed"],
  policies: ["PolicyAdded"],
  roles: ["UserRoleGiven", "UserRoleTaken"],
};
const MEMBERSHIPS = ["GroupJoined", "GroupLeft"];

/** Secrets and `confirm` have controls of their own, and `client` is part of a role's key. */
const NOT_IN_A_FORM = ["revision", "secret", "client_secret", "bind_password", "client", "confirm"];

/** A kind's fields, and one for each setting that has none. @param {string} list @param {Json} realm @param {Json} [it] */
async function allFields(list, realm, it) {
  const { key, fields, elsewhere } = KINDS[list];
  const parts = fields(realm, it);
  return [
    ...parts,
    ...(await remaining(`/realms/{realm}/${list}`, [key, ...parts], [...NOT_IN_A_FORM, ...(elsewhere?.(it) ?? [])])),
  ];
}

/** @param {string} list @param {Json} it @returns {string} */
function addressOf(list, it) {
  return it[KINDS[list].address ?? KINDS[list].key.name];
}

/**
 * Sends a change again with `confirm`, if the server asks for that and the person agrees. Null if they do not.
 * @param {(confirmation: { confirm?: true }) => Promise<Json>} save
 */
function confirming(save) {
  return save({}).catch(async (error) => {
    if (!(error instanceof ApiError) || error.field !== "confirm") throw error;
    const isSure = await confirmAction({
      title: "This would shut you out",
      consequences: [
        explain(error),
        "To get back in, you would need another administrator, or an admin token and the command annalist console.",
      ],
      confirm: "Save it anyway",
      reason: false,
      run: String,
    });
    return isSure && save({ confirm: true });
  });
}

/** A form's card, with its kind's reference beside it. @param {string} list @param {HTMLElement} content */
function withReference(list, content) {
  const { reference } = KINDS[list];
  return reference ? h("div", { class: "columns" }, content, reference()) : content;
}

/** @param {import("../kit/router.js").View} view @param {{ label: string, settings: Json }[]} examples */
function exampleLinks(view, examples) {
  const links = examples.map(({ label, settings: { name } }) => {
    const props = { href: href(view.path, { example: name }), id: `example-${name}`, class: "button small" };
    return h("a", { ...props, "aria-current": name === view.query.get("example") && "true" }, label);
  });
  return h("nav", { class: "row", "aria-label": "Examples" }, muted("Start from an example:"), links);
}

/** @param {string} realm @param {string} list @param {string} [key] what to fill in */
function newButton(realm, list, key) {
  const [label, to] = [key ? "Define it" : `New ${KINDS[list].noun}`, path`/realms/${realm}/${list}/-/new`];
  return may("administer", realm) && linkButton(label, to, { tone: "primary", icon: "plus" }, { key });
}

/**
 * The history of one definition, or with no key of all of its kind.
 * @param {string} realm
 * @param {string} list
 * @param {string} [key]
 * @param {string} [groupId] a group's adds who joined and left, and goes back through its earlier names
 */
function historyOf(realm, list, key, groupId) {
  const { inEvents } = KINDS[list];
  const types = [...CHANGES, ...(OWN_CHANGES[list] ?? []), ...(groupId ? MEMBERSHIPS : [])];
  return historyTab(realm, types, ({ type, data }) => {
    if (MEMBERSHIPS.includes(type)) return data.group_id === groupId;
    // A directory's secret is recorded as that of a provider named `directory:NAME`.
    const directory = type === "ProviderSecretSet" ? data.name.match(/^directory:(.*)/)?.[1] : undefined;
    if (type === "ProviderSecretSet" && Boolean(directory) !== (list === "directories")) return false;
    const name = directory ?? data.name ?? data.role;
    if (type !== "GroupRenamed") return (data.kind ?? inEvents) === inEvents && (key ?? name) === name;
    // The newest event comes first, so those after this one have the name from before.
    if (data.group_id === groupId) key = data.before;
    return [undefined, data.before].includes(key);
  });
}

/** @param {string} list @returns {Page} */
export function listPage(list) {
  const { title, noun, lead, key, columns, hasSaml, belowList } = KINDS[list];
  return (view) => {
    const { realm } = view;
    const render = async () => {
      const rows = pagedTable({
        label: title,
        fetch: paging(await all(path`/realms/${realm}/${list}`, list)),
        empty: empty(`No ${noun} is defined`),
        columns: [
          { label: key.label, cell: (it) => link(it[key.name], path`/realms/${realm}/${list}/${addressOf(list, it)}`) },
          ...columns.map(({ label, cell }) => ({ label, cell: (/** @type {Json} */ it) => cell(it, realm) })),
        ],
      });
      return [card({ flush: true }, rows), belowList && load(() => belowList(realm))];
    };
    const saml = hasSaml && samlButton(realm, list, noun);
    return page(
      { title, lead, actions: [saml, newButton(realm, list)] },
      tabs(view, [{ id: "all", label: "Defined", render }, historyOf(realm, list)]),
    );
  };
}

/** @param {string} list @returns {Page} */
export function newPage(list) {
  const { title, noun, key, qualifier, hasSaml, renaming, belowForm, examples, creation } = KINDS[list];
  return async (view) => {
    const { realm, query } = view;
    const route = path`/realms/${realm}/${list}`;
    const protocol = query.get("protocol");
    const hint = [key.hint, !renaming && "It cannot be changed."].filter(Boolean).join(" ");
    const fields = await allFields(list, await definitionsOf(realm), { protocol });
    /** @type {Part[]} */
    const parts = [{ ...key, hint, required: true }, (await qualifier?.(realm)) ?? false, ...fields];
    const example = examples?.find(({ settings }) => settings.name === query.get("example"));
    const options = converted(parts, example?.settings ?? { [key.name]: query.get("key") }, async (settings) => {
      const why = await agreed(creation?.(settings) ?? [], `Create this ${noun}?`, "Create it");
      const created = why && (await confirming((sure) => send("POST", route, { ...settings, ...sure }, why)));
      if (!created) return false;
      toast(`The ${noun} was created.`);
      return navigate(href(route + path`/${addressOf(list, created)}`));
    });
    const content = form({ ...options, label: `Create ${noun}`, cancel: () => navigate(href(route)) });
    const heading = hasSaml && protocol === "saml" ? `New SAML ${noun}` : `New ${noun}`;
    return page(
      { title: heading, crumbs: [[title, route]] },
      examples && exampleLinks(view, examples),
      withReference(list, card({}, content)),
      belowForm?.(view),
    );
  };
}

/** @param {string} list @returns {Page} */
export function detailPage(list) {
  const {
    title,
    noun,
    key,
    removal,
    affected,
    renaming,
    completed,
    above,
    beside,
    belowForm,
    tabs: own = [],
  } = KINDS[list];
  return async (view) => {
    const [{ realm }, { name }] = [view, view.params];
    const [parent, route] = [path`/realms/${realm}/${list}`, path`/realms/${realm}/${list}/${name}`];
    const [it, definitions] = await Promise.all([find(route), definitionsOf(realm)]);
    const fields = await allFields(list, definitions, it);
    const remove = drastic({
      label: "Remove",
      confirm: `Remove ${noun}`,
      title: `Remove the ${noun} ${name}`,
      consequences: async () => [...removal, ...((await affected?.(realm, it)) ?? []), "Its history stays."],
      run: reviser(route, it).remove,
      done: `The ${noun} was removed.`,
      leaveTo: parent,
    });
    const document = reviser(route, it);
    /** @param {Json} patch @param {{ reason?: string }} why */
    const change = async (patch, why) => {
      const saved = await confirming((sure) =>
        document.patch((/** @type {Json} */ current) => ({ ...(completed?.(patch, current) ?? patch), ...sure }), why),
      );
      if (saved && addressOf(list, saved) !== name)
        history.replaceState(null, "", href(parent + path`/${addressOf(list, saved)}`));
      return saved !== null;
    };
    const settings = () => {
      if (!it) {
        const why = renaming ? "It was renamed or removed, or never existed." : "It was removed, or never existed.";
        return card({}, empty(`There is no such ${noun}`, why, newButton(realm, list, name)));
      }
      const offers = [
        beside?.(realm, route, it),
        may("administer", realm) && offer(`Remove the ${noun}`, "Its history stays.", remove),
      ];
      const parts = [renaming ? { ...key, required: true, harm: () => renaming } : false, ...fields];
      return [
        above?.(definitions, route, it),
        withReference(list, editor(realm, /** @type {Part[]} */ (parts), it, change)),
        belowForm?.(view),
        offers.some(Boolean) && card({}, offers),
      ];
    };
    return page(
      { title: name, lead: capitalised(noun), crumbs: [[title, parent]] },
      tabs(view, [
        { id: "settings", label: "Settings", render: settings },
        ...(it ? own : []).map((tab) => ({ ...tab, render: () => tab.render(view, route, it) })),
        historyOf(realm, list, name, list === "groups" ? it?.id : undefined),
      ]),
    );
  };
}
