// A row of controls that narrows a list, and keeps its choices in the URL.
import { h } from "../kit/dom.js";
import { amended, navigate } from "../kit/router.js";

/** @import { View } from "../kit/router.js" */
/**
 * @typedef {{ name: string, label: string, options?: string[][] }} Criterion with `options`, a choice; otherwise text
 */

/** @param {View} view @param {Criterion[]} criteria @param {string} [label] */
export function finder(view, criteria, label = "Search") {
  /** @returns {Promise<void>} */
  const apply = () =>
    navigate(amended(view, Object.fromEntries(controls.map(({ name, value }) => [name, value.trim()]))));
  const controls = criteria.map(({ name, label: title, options }) => {
    const [props, value] = [{ id: `find-${name}`, name, "aria-label": title }, view.query.get(name) ?? ""];
    if (!options) return h("input", { ...props, type: "search", placeholder: title, value, autocomplete: "off" });
    const listed = options.map(([it, words]) => h("option", { value: it, selected: it === value }, words));
    return h("select", { ...props, onchange: apply }, listed);
  });
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    apply();
  };
  const action = h("button", { type: "submit", class: "button", id: "find" }, label);
  return h("form", { class: "finder", role: "search", "aria-label": criteria[0].label, onsubmit }, controls, action);
}
