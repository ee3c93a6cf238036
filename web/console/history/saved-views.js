// Views that this browser keeps under a name.
import { ApiError, BASE, path } from "../kit/api.js";
import { confirmAction, formDialog } from "../kit/dialog.js";
import { h } from "../kit/dom.js";
import { visible, words } from "../kit/format.js";
import { button, card, link } from "../kit/layout.js";
import { prefer, preference } from "../kit/preferences.js";
import { amended, refresh } from "../kit/router.js";
import { empty, toast } from "../kit/states.js";
import { table } from "../kit/table.js";
import { rangeOf } from "./range.js";

/** @typedef {{ name: string, realm: string, url: string }} Saved `url` is below the console's own; no realm is all */

const NAME = { name: "name", label: "Name", required: true };

/** What is not a saved view is passed over, since anything on this origin can write there. @returns {Saved[]} */
function stored() {
  try {
    /** @param {Saved} it */
    const isView = (it) => typeof it?.name === "string" && /^\/(realms|events)\b/.test(it.url);
    return JSON.parse(preference("views") ?? "[]").filter(isView);
  } catch {
    return [];
  }
}

/** @param {Saved} one @param {Saved} other */
const isNamesake = (one, other) => one.name === other.name && one.realm === other.realm;

/** Reads afresh, so that what another tab has saved stays. @param {{ add?: Saved, remove?: Saved }} change */
function store({ add, remove }) {
  const others = stored().filter((it) => !remove || !isNamesake(it, remove));
  if (add && others.some((it) => isNamesake(it, add))) throw new ApiError(409, "Another view has this name.", "name");
  prefer("views", JSON.stringify(add ? [...others, add] : others));
}

/** @param {import("../kit/router.js").View} view */
export function viewSaver(view) {
  const save = async () => {
    const url = amended(view, { live: null }).slice(BASE.length);
    const saved = await formDialog({
      title: "Save this view",
      lead: "It is kept in this browser. A range like “Last 7 days” moves with the day on which you open it.",
      fields: [NAME],
      submit: ({ name }) => store({ add: { name, realm: view.realm, url } }),
    });
    if (saved) toast("Saved. You will find it under Questions.");
  };
  return button("Save view", save, { icon: "bookmark" });
}

/** @param {Saved} saved */
function controls(saved) {
  const rename = () =>
    formDialog({
      title: `Rename ${saved.name}`,
      fields: [NAME],
      values: saved,
      label: "Rename",
      submit: ({ name }) => store({ add: { ...saved, name }, remove: saved }),
    });
  const remove = () =>
    confirmAction({
      title: `Remove ${saved.name}`,
      consequences: ["This browser forgets the view. Links to it go on working."],
      confirm: "Remove view",
      reason: false,
      run: () => store({ remove: saved }),
    });
  /** @param {string} label @param {() => Promise<unknown>} ask */
  const control = (label, ask) => button(label, async () => (await ask()) && refresh(), { small: true });
  return [control("Rename", rename), " ", control("Remove", remove)];
}

/** @param {Saved} saved */
function summaryOf({ realm, url }) {
  const [place, query] = url.split("?");
  if (place === path`/realms/${realm}/unused`) return "Not in use";
  const what = realm ? words(place.slice(place.lastIndexOf("/") + 1)) : "Events of all realms";
  return [what, h("span", { class: "muted" }, ` · ${visible(rangeOf(new URLSearchParams(query)).label)}`)];
}

/** @param {string} realm */
export function savedViews(realm) {
  const own = stored().filter((it) => [realm, ""].includes(it.realm));
  const list = table({
    label: "Saved views",
    rows: own.sort((one, other) => one.name.localeCompare(other.name)),
    empty: empty("No saved views", "Open a question or any search, and choose Save view."),
    columns: [
      { label: "Name", cell: (it) => link(it.name, it.url) },
      { label: "Shows", cell: summaryOf },
      { label: "", class: "actions", cell: controls },
    ],
  });
  return card({ title: "Saved views", lead: "They are kept in this browser.", flush: true }, list);
}
