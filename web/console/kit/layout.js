// The parts that pages are made of.
import { Waiting } from "./api.js";
import { h } from "./dom.js";
import { visible } from "./format.js";
import { icon } from "./icons.js";
import { href } from "./router.js";
import { explain, load, toast } from "./states.js";

/** @import { Child } from "./dom.js" */
/** @import { Json, Query } from "./api.js" */
/** @typedef {{ tone?: "primary" | "danger" | "quiet", icon?: string, small?: boolean }} Look */

/**
 * @param {{ title: string, lead?: Child, crumbs?: string[][], badges?: Child, actions?: Child }} head
 *   each of the `crumbs` is a label and a path
 * @param {...Child} children
 */
export function page({ title, lead, crumbs, badges, actions }, ...children) {
  const trail = crumbs?.map(([label, path]) => [link(label, path), icon("chevron")]);
  const heading = h(
    "div",
    { class: "page-title" },
    trail && h("nav", { class: "crumbs", "aria-label": "Breadcrumbs" }, trail),
    h("div", { class: "row" }, h("h1", { tabindex: -1 }, visible(title)), badges),
    lead ? h("p", { class: "muted" }, lead) : null,
  );
  const head = h("div", { class: "page-head" }, heading, actions ? h("div", { class: "row" }, actions) : null);
  return h("div", { class: "page stack" }, head, children);
}

/** @param {{ title?: string, lead?: Child, actions?: Child, flush?: boolean }} head @param {...Child} children */
export function card({ title, lead, actions, flush }, ...children) {
  const heading = h("div", null, title && h("h2", null, title), lead ? h("p", { class: "muted small" }, lead) : null);
  return h(
    "section",
    { class: "card" },
    title || actions ? h("div", { class: "card-head" }, heading, h("div", { class: "row" }, actions)) : null,
    h("div", { class: flush ? "card-flush" : "card-body stack" }, children),
  );
}

/**
 * Labels and their values.
 * @param {(Child[] | false | null | undefined)[]} pairs
 */
export function facts(pairs) {
  /** @param {Child} value */
  const shown = (value) => (value || value === 0 ? value : h("span", { class: "muted" }, "—"));
  const rows = pairs.map((pair) => pair && [h("dt", null, pair[0]), h("dd", null, shown(pair[1]))]);
  return h("dl", { class: "facts" }, rows);
}

/** @param {Child} text @param {import("./states.js").Tone} [tone] */
export function badge(text, tone) {
  return h("span", { class: `badge ${tone ?? ""}` }, text);
}

/** @param {Look} look */
function buttonClass({ tone, small }) {
  return ["button", tone, small && "small"].filter(Boolean).join(" ");
}

/**
 * It ignores clicks until its action is over, and shows a failure as a toast.
 * @param {Child} label
 * @param {() => unknown} action
 * @param {Look} [look]
 */
export function button(label, action, look = {}) {
  const onclick = async () => {
    if (element.classList.contains("working")) return;
    element.classList.add("working");
    try {
      await action();
    } catch (error) {
      if (!(error instanceof Waiting)) toast(explain(error), "bad");
    }
    element.classList.remove("working");
  };
  const element = h(
    "button",
    { type: "button", class: buttonClass(look), onclick },
    look.icon && icon(look.icon),
    label,
  );
  return element;
}

/** @param {Child} text @param {string} path @param {Query} [query] */
export function link(text, path, query) {
  return h("a", { href: href(path, query) }, typeof text === "string" ? visible(text) : text);
}

/** @param {Child} label @param {string} path @param {Look} [look] @param {Query} [query] */
export function linkButton(label, path, look = {}, query = {}) {
  return h("a", { class: buttonClass(look), href: href(path, query) }, look.icon && icon(look.icon), label);
}

/** @param {string} text @param {string} [done] */
export async function copy(text, done = "Copied.") {
  try {
    await navigator.clipboard.writeText(text);
    toast(done);
  } catch {
    toast("The browser did not allow copying. Select the text instead.", "bad");
  }
}

/** @param {string} text @param {Child} [shown] */
export function copyable(text, shown = text) {
  const onclick = async () => {
    await copy(text);
    control.replaceChildren(icon("check"));
  };
  const onblur = () => control.replaceChildren(icon("copy"));
  const props = { type: "button", class: "icon-button", "aria-label": "Copy", title: "Copy", onclick, onblur };
  /** @type {HTMLButtonElement} */
  const control = h("button", props, icon("copy"));
  return h("span", { class: "copyable" }, h("code", null, shown), control);
}

/** @param {Json} value */
export function json(value) {
  return h("pre", { class: "json" }, JSON.stringify(value, null, 2).split("\n").map(visible).join("\n"));
}

/**
 * Each tab is a link, so that it has a URL. The first is the default.
 * @param {import("./router.js").View} view
 * @param {({ id: string, label: Child, render: () => Child | Promise<Child> } | false)[]} offered
 * @param {Query} [kept] parameters that all the tabs share
 */
export function tabs(view, offered, kept = {}) {
  const choices = offered.filter((tab) => tab !== false);
  const chosen = choices.find(({ id }) => id === view.query.get("tab")) ?? choices[0];
  const links = choices.map((tab) => {
    const url = href(view.path, { ...kept, tab: tab === choices[0] ? null : tab.id });
    return h("a", { href: url, id: `tab-${tab.id}`, "aria-current": tab === chosen && "page" }, tab.label);
  });
  const bar = h("nav", { class: "tabs", "aria-label": "Sections of this page" }, links);
  return h("div", { class: "stack" }, bar, load(chosen.render));
}
