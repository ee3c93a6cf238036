// Builds DOM nodes. A string always becomes a text node, so nothing that a user typed can become markup.

/** @typedef {Node | string | number | null | undefined | false} Leaf */
/** @typedef {{ [index: number]: Child, length: number }} Children */
/** @typedef {Leaf | Children} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Props */

/** @param {Child} child @returns {(Node | string)[]} */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (child === null || child === undefined || child === false) return [];
  return [child instanceof Node ? child : String(child)];
}

/** @template {Element} E @param {E} element @param {Props | null | undefined} props @param {Child[]} children */
function build(element, props, children) {
  for (const [name, value] of Object.entries(props ?? {})) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined) element.setAttribute(name, String(value));
  }
  return fill(element, children);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Props | null} [props] attributes, and listeners such as `onclick`
 * @param {...Child} children
 */
export function h(tag, props, ...children) {
  return build(document.createElement(tag), props, children);
}

/** @param {keyof SVGElementTagNameMap} tag @param {Props | null} [props] @param {...Child} children */
export function svg(tag, props, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), props, children);
}

/**
 * Replaces what an element holds.
 * @template {Element} E
 * @param {E} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...nodes(children));
  return element;
}

/**
 * Sets a CSS variable to a share from 0 to 1. The content security policy forbids the `style` attribute, but not this.
 * @template {HTMLElement} E @param {E} element @param {number} share
 */
export function sized(element, share) {
  element.style.setProperty("--share", String(share));
  return element;
}

/** @param {URL} url */
export function useStyles(url) {
  document.head.append(h("link", { rel: "stylesheet", href: url.href }));
}

let lastId = 0;

export function uniqueId() {
  return `id-${++lastId}`;
}
