// A search's filters as chips, and the menu that adds one.
import { ApiError } from "../kit/api.js";
import { fill, h, uniqueId } from "../kit/dom.js";
import { form } from "../kit/form.js";
import { shortId, visible } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { menu } from "../kit/menu.js";
import { amended, navigate } from "../kit/router.js";
import { isVeiled } from "./event-list.js";

/** @import { View } from "../kit/router.js" */
/** @typedef {{ name: string, label: string, example?: string, choices?: string[] }} Filter */

/** A JWT, an admin token, or a long run of base64 in mixed case, as an opaque token is. */
const TOKEN_LIKE = /^(eyJ[\w-]+\.|annalist_admin_|(?=.*[A-Z])(?=.*[a-z])(?=.*\d)[\w-]{43,}$)/;

/** @type {Record<"user" | "client" | "ip" | "outcome" | "session", Filter>} */
export const COMMON = {
  user: { name: "user", label: "User", example: "A username, an e-mail address or an id" },
  client: { name: "client", label: "Client", example: "A client_id" },
  ip: { name: "ip", label: "Address", example: "203.0.113.9 or 203.0.113.0/24" },
  outcome: { name: "outcome", label: "Outcome", choices: ["failure", "success"] },
  session: { name: "session", label: "Session", example: "A session's id" },
};

/**
 * The values that the view gives these filters.
 * @param {View} view
 * @param {Filter[]} filters
 */
export function valuesOf(view, filters) {
  return Object.fromEntries(filters.map(({ name }) => [name, view.query.get(name)]));
}

/** @param {string} label @param {string} text @param {string} removal the URL without it */
export function chip(label, text, removal) {
  const remove = h(
    "a",
    { class: "icon-button", href: removal, "aria-label": `Remove the filter ${label}` },
    icon("close"),
  );
  return h("span", { class: "chip" }, h("span", null, label), h("b", { title: text }, visible(text)), remove);
}

/** @param {View} view @param {Filter[]} filters @param {Record<string, string>} usernames */
export function chips(view, filters, usernames) {
  return filters.map(({ name, label }) => {
    const value = view.query.get(name);
    const id = value?.replace(/^user:/, "");
    const text = id && (Object.hasOwn(usernames, id) ? usernames[id] : shortId(id));
    return text && chip(label, text, amended(view, { [name]: null }));
  });
}

/**
 * @param {View} view
 * @param {Filter[]} filters
 * @param {(changes: Record<string, string>) => Promise<unknown>} check rejects a value that the server would
 */
export function filterMenu(view, filters, check) {
  const offered = filters.filter(({ name }) => !isVeiled(view.realm, name));
  /** @param {{ filter: string, value: string }} typed */
  const submit = async ({ filter, value }) => {
    if (filter !== "client" && TOKEN_LIKE.test(value)) {
      throw new ApiError(
        400,
        "This looks like a token, which must not go into a URL. Trace it under Investigate.",
        "value",
      );
    }
    await check({ [filter]: value }).catch((error) => {
      throw error instanceof ApiError ? new ApiError(error.status, error.message, "value") : error;
    });
    await navigate(amended(view, { [filter]: value }));
  };
  const fields = [
    { name: "filter", label: "Filter by", type: "select", options: offered.map(({ name, label }) => [name, label]) },
    { name: "value", label: "Value", required: true },
  ];
  const adder = form({ fields, submit, label: "Apply" });
  const [select, input, list] = [
    adder.elements.namedItem("filter"),
    adder.elements.namedItem("value"),
    h("datalist", { id: uniqueId() }),
  ];
  if (select instanceof HTMLSelectElement && input instanceof HTMLInputElement) {
    const suggest = () => {
      const { example, choices = [] } = offered[select.selectedIndex];
      input.placeholder = example ?? choices.slice(0, 2).join(" or ");
      fill(
        list,
        choices.map((value) => h("option", { value })),
      );
    };
    input.setAttribute("list", list.id);
    select.addEventListener("change", suggest);
    suggest();
  }
  return menu({ label: "Add filter", icon: "plus", id: "add-filter", class: "button add" }, () => [adder, list]);
}
