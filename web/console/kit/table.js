// Tables. At phone width each row becomes a stack of labelled values.
import { fill, h } from "./dom.js";
import { button } from "./layout.js";
import { empty as emptyState, load } from "./states.js";

/** @import { Child } from "./dom.js" */
/** @template Row @typedef {{ label: string, cell: (row: Row) => Child, class?: string }} Column */
/**
 * @template Row
 * @typedef {object} Shape
 * @property {string} label
 * @property {Column<Row>[]} columns
 * @property {Child} [empty]
 * @property {string} [class]
 * @property {(row: Row) => Child} [detail] what a row opens to
 * @property {(row: Row) => string | false} [mark] a class for the row
 */

/** A cell with a word as long as this may break anywhere. Others keep their words whole. */
const LONG_WORD = /\S{20}/;

/**
 * A cell's button that opens its row's `detail`.
 * @param {...Child} children
 */
export function opener(...children) {
  return h("button", { type: "button", class: "opener", "aria-expanded": "false" }, children);
}

/** @param {HTMLTableRowElement} line @param {() => Child} detail */
function makeOpenable(line, detail) {
  const control = line.querySelector(".opener");
  /** @type {HTMLElement | undefined} */
  let opened;
  line.classList.add("openable");
  line.addEventListener("click", ({ target }) => {
    const pressed = target instanceof Element && target.closest("a, button");
    if (pressed ? pressed !== control : getSelection()?.toString()) return;
    opened ??= h("tr", { class: "detail" }, h("td", { colspan: line.cells.length }, detail()));
    if (opened.isConnected) opened.remove();
    else line.after(opened);
    control?.setAttribute("aria-expanded", String(opened.isConnected));
  });
}

/** @template Row @param {Shape<Row>} shape @param {Row} row */
export function tableRow({ columns, detail, mark }, row) {
  const cells = columns.map((column) => h("td", { class: column.class, "data-label": column.label }, column.cell(row)));
  for (const cell of cells) cell.classList.toggle("whole", !LONG_WORD.test(cell.textContent));
  const line = h("tr", { class: mark?.(row) }, cells);
  if (detail) makeOpenable(line, () => detail(row));
  return line;
}

/** @template Row @param {Shape<Row>} shape @param {HTMLTableSectionElement} body */
export function tableAround(shape, body) {
  const heads = shape.columns.map(({ label, class: kind }) => {
    const text = label && kind !== "actions" ? label : h("span", { class: "unseen" }, label || "Actions");
    return h("th", { scope: "col", class: kind }, text);
  });
  return h("table", { class: shape.class, "aria-label": shape.label }, h("thead", null, h("tr", null, heads)), body);
}

/** @template [Row=any] @param {Shape<Row> & { rows: Row[] }} shape */
export function table(shape) {
  if (shape.rows.length === 0) return shape.empty ?? emptyState("Nothing here yet");
  const lines = shape.rows.map((row) => tableRow(shape, row));
  return tableAround(shape, h("tbody", null, lines));
}

/**
 * A button that adds the next page to a table's body, and goes when there is none.
 * @template Row
 * @param {Shape<Row>} shape
 * @param {HTMLTableSectionElement} body
 * @param {any} next
 * @param {(after: any) => Promise<{ rows: Row[], next: any }>} fetch
 */
export function more(shape, body, next, fetch) {
  const extend = async () => {
    const found = await fetch(next);
    const lines = found.rows.map((row) => tableRow(shape, row));
    body.append(...lines);
    lines[0]?.querySelector(/** @type {"a"} */ ("a, button"))?.focus({ preventScroll: true });
    next = found.next ?? null;
    if (next === null) foot.remove();
  };
  const foot = h("div", { class: "table-foot" }, button("Show more", extend, { small: true }));
  return (next ?? null) === null ? null : foot;
}

/** @template [Row=any] @param {Shape<Row> & { fetch: (after: any) => Promise<{ rows: Row[], next: any }> }} shape */
export function pagedTable(shape) {
  return load(async () => {
    const { rows, next } = await shape.fetch(undefined);
    if (rows.length === 0 && (next ?? null) === null) return table({ ...shape, rows });
    const lines = rows.map((row) => tableRow(shape, row));
    const body = fill(h("tbody"), lines);
    return h("div", null, tableAround(shape, body), more(shape, body, next, shape.fetch));
  });
}
