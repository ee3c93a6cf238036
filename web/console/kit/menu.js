// A button that opens a small panel below itself.
import { h } from "./dom.js";
import { icon } from "./icons.js";

/** @import { Child } from "./dom.js" */

const MARGIN_PX = 8;

/**
 * Escape, a click outside and moving the focus away close it.
 * @param {{ label: Child, icon?: string, id?: string, class?: string }} look
 * @param {(close: () => void) => Child} content
 */
export function menu(look, content) {
  const close = () => panel.hidePopover();
  const panel = h("div", { class: "menu", popover: true }, content(close));
  const props = { type: "button", id: look.id, class: look.class ?? "button" };
  const control = h("button", props, look.icon && icon(look.icon), look.label);
  control.popoverTargetElement = panel;
  panel.addEventListener("beforetoggle", () => panel.classList.remove("placed"));
  panel.addEventListener("toggle", () => {
    if (!panel.matches(":popover-open")) return;
    const { left, bottom } = control.getBoundingClientRect();
    const furthest = document.documentElement.clientWidth - panel.offsetWidth - MARGIN_PX;
    panel.style.left = `${Math.max(MARGIN_PX, Math.min(left, furthest)) + scrollX}px`;
    panel.style.top = `${bottom + scrollY + MARGIN_PX / 2}px`;
    panel.classList.add("placed");
    panel.querySelector(/** @type {"a"} */ ("a, button, input, select"))?.focus();
  });
  /** @param {FocusEvent} event */
  const onfocusout = ({ relatedTarget }) => relatedTarget instanceof Node && !box.contains(relatedTarget) && close();
  /** @type {HTMLDivElement} */
  const box = h("div", { class: "menu-box", onfocusout }, control, panel);
  return box;
}
