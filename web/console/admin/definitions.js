// The list, the form and the page that every kind of definition has.
import { all, get, path, send } from "../kit/api.js";
import { form } from "../kit/form.js";
import { capitalised } from "../kit/format.js";
import { card, link, linkButton, page, tabs } from "../kit/layout.js";
import { href, navigate } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, load, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { KINDS } from "./definition-kinds.js";
import { because, drastic, find, historyTab, offer, paging } from "./parts.js";
import { converted, editor } from "./settings-form.js";

/** @import { Page } from "../kit/router.js" */

const CHANGES = ["DefinitionAdded", "DefinitionChanged", "DefinitionRemoved"];
/** @type {Record<string, string[]>} */
const SECRET_CHANGES = { apis: ["ApiSecretSet", "ApiSecretWithdrawn"], providers: ["ProviderSecretSet"] };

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
 */
function history(realm, list, key) {
  const { inEvents } = KINDS[list];
  const types = [...CHANGES, ...(SECRET_CHANGES[list] ?? [])];
  return historyTab(
    realm,
    types,
    ({ data }) => (data.kind ?? inEvents) === inEvents && (key ?? data.name) === data.name,
  );
}

/** @param {string} list @returns {Page} */
export function listPage(list) {
  const { title, noun, lead, key, columns, belowList } = KINDS[list];
  return (view) => {
    const { realm } = view;
    const render = async () => {
      const rows = pagedTable({
        label: title,
        fetch: paging(await all(path`/realms/${realm}/${list}`, list)),
        empty: empty(`No ${noun} is defined`),
        columns: [
          { label: key.label, cell: (it) => link(it[key.name], path`/realms/${realm}/${list}/${it[key.name]}`) },
          ...columns,
        ],
      });
      return [card({ flush: true }, rows), belowList && load(() => belowList(realm))];
    };
    return page(
      { title, lead, actions: newButton(realm, list) },
      tabs(view, [{ id: "all", label: "Defined", render }, history(realm, list)]),
    );
  };
}

/** @param {string} list @returns {Page} */
export function newPage(list) {
  const { title, noun, key, fields, atFirst = [] } = KINDS[list];
  return async ({ realm, query }) => {
    const route = path`/realms/${realm}/${list}`;
    const hint = [key.hint, "It cannot be changed."].filter(Boolean).join(" ");
    const parts = [{ ...key, hint, required: true }, ...fields(await get(path`/realms/${realm}`)), ...atFirst];
    const options = converted(parts, { [key.name]: query.get("key") }, async (settings) => {
      const created = await send("POST", route, settings);
      toast(`The ${noun} was created.`);
      await navigate(href(route + path`/${created[key.name]}`));
    });
    const content = form({ ...options, label: `Create ${noun}`, cancel: () => navigate(href(route)) });
    return page({ title: `New ${noun}`, crumbs: [[title, route]] }, card({}, content));
  };
}

/** @param {string} list @returns {Page} */
export function detailPage(list) {
  const { title, noun, key, fields, removal, beside, tab } = KINDS[list];
  return async (view) => {
    const [{ realm }, { name }] = [view, view.params];
    const [parent, route] = [path`/realms/${realm}/${list}`, path`/realms/${realm}/${list}/${name}`];
    const [it, definitions] = await Promise.all([find(route), get(path`/realms/${realm}`)]);
    const remove = drastic({
      label: "Remove",
      confirm: `Remove ${noun}`,
      title: `Remove the ${noun} ${name}`,
      consequences: [...removal, "Its history stays."],
      run: because("DELETE", route),
      done: `The ${noun} was removed.`,
      leaveTo: parent,
    });
    const settings = () => {
      if (!it)
        return card(
          {},
          empty(`This ${noun} is not defined`, "It was removed, or never had settings.", newButton(realm, list, name)),
        );
      const offers = [
        beside?.(realm, route, it),
        may("administer", realm) && offer(`Remove the ${noun}`, "Its history stays.", remove),
      ];
      const edit = editor(realm, fields(definitions), it, (patch, why) => send("PATCH", route, patch, why));
      return [edit, offers.some(Boolean) && card({}, offers)];
    };
    // A group has its members whether or not it is defined.
    const own = it ?? (list === "groups" && { [key.name]: name });
    return page(
      { title: name, lead: capitalised(noun), crumbs: [[title, parent]] },
      tabs(view, [
        { id: "settings", label: "Settings", render: settings },
        tab && own ? { ...tab, render: () => tab.render(realm, route, own) } : false,
        history(realm, list, name),
      ]),
    );
  };
}
