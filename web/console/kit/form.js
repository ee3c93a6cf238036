// Forms that put an error beside its field, and keep what was typed.
import { ApiError, Waiting } from "./api.js";
import { fill, h } from "./dom.js";
import { fieldView } from "./fields.js";
import { button } from "./layout.js";
import { isObject, isSame, merged, Outdated, whatChanged } from "./revision.js";
import { explain, notice } from "./states.js";

/** @import { Json } from "./api.js" */
/** @typedef {import("./fields.js").Field} Field */
/** @typedef {ReturnType<typeof fieldView>} FieldView */
/**
 * @typedef {object} FormOptions
 * @property {(Field | { heading: string, hint?: import("./dom.js").Child } | false)[]} fields
 * @property {Json} [values]
 * @property {(values: Json, changed: Json) => unknown} submit gets what is not empty, and a JSON merge patch;
 *   it gives false if the person backed out
 * @property {string} [label]
 * @property {"primary" | "danger"} [tone]
 * @property {boolean} [readOnly]
 * @property {() => unknown} [cancel]
 * @property {{ label: string, submit: FormOptions["submit"] }} [trial] a second button, which saves nothing
 */

/**
 * RFC 7396: what turns one value into the other, or undefined if they are equal.
 * @param {Json} before
 * @param {Json} after
 * @returns {Json}
 */
function mergePatch(before, after) {
  if (isSame(before, after)) return undefined;
  if (!isObject(before) || !isObject(after)) return after ?? null;
  const members = Object.keys({ ...before, ...after }).map((name) => [name, mergePatch(before[name], after[name])]);
  return Object.fromEntries(members.filter(([, patch]) => patch !== undefined));
}

/** @param {Json} values @param {Field} field */
function valueOf(values, field) {
  return field.name.split(".").reduce((outer, key) => outer?.[key], values);
}

/** @param {Json} object @param {string} name @param {Json} value */
function put(object, name, value) {
  if (value === undefined) return;
  const names = name.split(".");
  const parent = names
    .slice(0, -1)
    .reduce((outer, key) => (Object.hasOwn(outer, key) ? outer[key] : (outer[key] = {})), object);
  parent[names[names.length - 1]] = value;
}

/** @param {FieldView[]} views @param {string} blamed the API's name for a field */
function viewOf(views, blamed) {
  return (
    views.find(({ field }) => field.name === blamed) ??
    views.find(({ field }) => blamed.startsWith(`${field.name}.`) || blamed.startsWith(`${field.name}[`)) ??
    views.find(({ field }) => blamed.endsWith(`.${field.name}`) || field.name.endsWith(`.${blamed}`))
  );
}

/** @param {FormOptions} options */
export function form({ fields, values = {}, submit, label = "Save", tone = "primary", readOnly, cancel, trial }) {
  /** @type {FieldView[]} */
  const views = [];
  const parts = fields.map((field) => {
    if (!field) return null;
    if ("heading" in field) {
      return h("div", { class: "form-heading" }, h("h2", null, field.heading), h("p", { class: "hint" }, field.hint));
    }
    const view = fieldView({ ...field, readOnly: readOnly || field.readOnly }, valueOf(values, field));
    if (!view.field.readOnly) views.push(view);
    return view.node;
  });
  let saved = views.map((view) => view.read());
  const problem = h("div", { class: "form-problem" });
  const action = h("button", { type: "submit", class: `button ${tone}` }, label);

  /** Starts again from the current values, with what was typed on top. @param {Json} current */
  const rebase = (current) =>
    views.forEach(({ field, node, read }, index) => {
      const theirs = fieldView(field, valueOf(current, field)).read();
      views[index] = fieldView(field, merged({ before: saved[index], mine: read(), theirs }, field.isWords));
      saved[index] = theirs;
      node.replaceWith(views[index].node);
    });

  /** @param {unknown} error */
  const blame = (error) => {
    if (error instanceof Waiting) return void fill(problem, notice("info", error.message));
    if (error instanceof Outdated) {
      if (error.values) rebase(error.values);
      fill(problem, whatChanged(error, label));
      return action.focus();
    }
    const view = error instanceof ApiError && error.field ? viewOf(views, error.field) : undefined;
    if (!view || !(error instanceof ApiError)) return void fill(problem, notice("bad", explain(error)));
    const prefix = `${view.field.name}: `;
    const text = error.message.startsWith(prefix) ? error.message.slice(prefix.length) : error.message;
    view.setError(explain(new ApiError(error.status, text.trim())));
    view.focus();
  };

  /** @param {FormOptions["submit"]} take */
  const save = async (take) => {
    const typed = views.map((view) => view.read());
    const missing = views.filter(({ field }, index) => field.required && typed[index] === undefined);
    missing.forEach((view) => view.setError("This is needed."));
    if (missing.length > 0) return missing[0].focus();
    const [whole, changed] = [{}, {}];
    views.forEach(({ field }, index) => {
      put(whole, field.name, typed[index]);
      put(changed, field.name, mergePatch(saved[index], typed[index]));
    });
    if ((await take(whole, changed)) !== false && take === submit) saved = typed;
  };

  /** @param {FormOptions["submit"]} take */
  const attempt = async (take) => {
    if (readOnly || action.ariaBusy) return;
    views.forEach((view) => view.setError(null));
    fill(problem);
    action.ariaBusy = "true";
    await save(take).catch(blame);
    action.ariaBusy = null;
  };

  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    attempt(submit);
  };

  const others = [
    trial && button(trial.label, () => attempt(trial.submit)),
    cancel && button("Cancel", () => action.ariaBusy || cancel()),
  ];
  const foot = !readOnly && h("div", { class: "row form-foot" }, action, others);
  return h("form", { class: "form", novalidate: true, onsubmit }, parts, problem, foot);
}
