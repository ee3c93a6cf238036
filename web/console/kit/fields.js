// One field of a form: its control, its label, its hint and its error.
import { ApiError } from "./api.js";
import { fill, h, uniqueId } from "./dom.js";

/** @import { Json } from "./api.js" */
/**
 * @typedef {object} Field
 * @property {string} name dots nest, as in `lifetimes.code`
 * @property {string} label
 * @property {string} [type] text, password, number, checkbox, select, choices, lines, textarea or json
 * @property {(string | string[])[]} [options] values, or pairs of a value and its label
 * @property {import("./dom.js").Child} [hint]
 * @property {boolean} [required]
 * @property {boolean} [readOnly]
 * @property {string} [placeholder]
 * @property {boolean} [mono]
 * @property {{ accept: string, isBinary?: boolean }} [upload] a file can fill it; a binary one as a `data:` URL
 * @property {boolean} [isWords] its text is a list, with spaces between
 */
/** @typedef {{ element: HTMLElement, read: () => Json }} Control `read` gives undefined for an empty one. */
/** @typedef {(field: Field, value: Json, props: import("./dom.js").Props) => Control} Maker */

/**
 * The options, and any present value that is not among them, so that saving cannot drop it.
 * @param {Field} field
 * @param {string[]} present
 */
function optionsOf(field, present) {
  const pairs = (field.options ?? []).map((option) => (Array.isArray(option) ? option : [option, option]));
  return [...pairs, ...present.filter((value) => !pairs.some(([known]) => known === value)).map((it) => [it, it])];
}

/**
 * @param {string} text
 * @param {import("./dom.js").Props} props
 * @param {(text: string) => Json} parse
 * @returns {Control}
 */
function area(text, props, parse) {
  const element = h("textarea", { ...props, rows: Math.min(Math.max(text.split("\n").length + 1, 3), 14) }, text);
  return { element, read: () => (element.value.trim() ? parse(element.value.trim()) : undefined) };
}

/** @type {Record<string, Maker>} */
const MAKERS = {
  text(field, value, props) {
    const isSecret = field.type === "password";
    const kind = { type: field.type ?? "text", autocomplete: isSecret ? "new-password" : "off", autocapitalize: "off" };
    const element = h("input", { ...props, ...kind, value });
    return { element, read: () => (isSecret ? element.value : element.value.trim()) || undefined };
  },
  number(field, value, props) {
    const element = h("input", { ...props, type: "text", inputmode: "decimal", class: "short", value });
    const read = () => {
      if (!Number.isFinite(Number(element.value))) throw new ApiError(400, "must be a number", field.name);
      return element.value.trim() ? Number(element.value) : undefined;
    };
    return { element, read };
  },
  checkbox(field, value, props) {
    const element = h("input", { ...props, type: "checkbox", checked: Boolean(value), disabled: field.readOnly });
    return { element, read: () => element.checked };
  },
  select(field, value, props) {
    const chosen = String(value ?? "");
    const pairs = optionsOf(field, chosen ? [chosen] : []);
    const options = pairs.map(([it, label]) => h("option", { value: it, selected: it === chosen }, label));
    const element = h("select", { ...props, readonly: false, disabled: field.readOnly }, options);
    return { element, read: () => element.value || undefined };
  },
  choices(field, value, { id, "aria-describedby": description }) {
    const pairs = optionsOf(field, value ?? []);
    const common = { type: "checkbox", name: field.name, disabled: field.readOnly };
    const boxes = pairs.map(([it]) => h("input", { ...common, value: it, checked: Boolean(value?.includes(it)) }));
    const labels = boxes.map((box, index) => h("label", null, box, pairs[index][1]));
    const group = { id, class: "choices", role: "group", "aria-label": field.label, "aria-describedby": description };
    const element = h("div", group, labels.length > 0 ? labels : h("span", { class: "muted" }, "None to choose from"));
    const read = () => boxes.filter((box) => box.checked).map((box) => box.value);
    return { element, read: () => (read().length > 0 ? read() : undefined) };
  },
  lines: (_, value, props) => area((value ?? []).join("\n"), props, (text) => text.split(/\s*\n\s*/)),
  textarea: (_, value, props) => area(value ?? "", props, (text) => text),
  json(field, value, props) {
    const text = value === undefined || value === null ? "" : JSON.stringify(value, null, 2);
    return area(text, { ...props, class: "mono" }, (typed) => {
      try {
        return JSON.parse(typed);
      } catch (error) {
        throw new ApiError(400, `is not JSON: ${/** @type {Error} */ (error).message}`, field.name);
      }
    });
  },
};

/** @param {Field} field @param {HTMLElement} target */
function fileChooser({ label, upload, readOnly }, target) {
  if (!upload || readOnly || !(target instanceof HTMLTextAreaElement)) return null;
  const onchange = () => {
    const [reader, file] = [new FileReader(), input.files?.[0]];
    reader.addEventListener("load", () => (target.value = String(reader.result)));
    if (file) reader[upload.isBinary ? "readAsDataURL" : "readAsText"](file);
    input.value = "";
  };
  /** @type {HTMLInputElement} */
  const input = h("input", { type: "file", accept: upload.accept, hidden: true, onchange });
  const props = { type: "button", class: "button small", "aria-description": label, onclick: () => input.click() };
  return h("div", null, h("button", props, "Choose a file"), input);
}

/** @param {Field} field @param {Json} value */
export function fieldView(field, value) {
  const id = uniqueId();
  const { element, read } = (MAKERS[field.type ?? "text"] ?? MAKERS.text)(field, value, {
    id,
    name: field.name,
    class: field.mono && "mono",
    placeholder: field.placeholder,
    readonly: field.readOnly,
    spellcheck: "false",
    "aria-required": field.required && "true",
    "aria-describedby": `${id}-error ${id}-hint`,
  });
  const label = h("label", { for: field.type !== "choices" && id, class: field.required && "required" }, field.label);
  const hint = h("p", { class: "hint", id: `${id}-hint` }, field.hint);
  const error = h("p", { class: "error", id: `${id}-error` });
  const isBox = field.type === "checkbox";
  const parts = isBox ? [element, label] : [label, element, fileChooser(field, element)];
  return {
    field,
    read,
    node: h("div", { class: isBox ? "field box" : "field" }, parts, error, hint),
    focus: () => (element.querySelector("input") ?? element).focus(),
    /** @param {string | null} text */
    setError(text) {
      fill(error, text);
      element.ariaInvalid = text === null ? null : "true";
    },
  };
}
