// Modal dialogs: a form, the confirmation of a destructive action, and a secret that is shown once.
import { Waiting } from "./api.js";
import { h, uniqueId } from "./dom.js";
import { form } from "./form.js";
import { visible } from "./format.js";
import { icon } from "./icons.js";
import { button, copyable } from "./layout.js";
import { notice } from "./states.js";

/** @import { Child } from "./dom.js" */
/** @import { Json } from "./api.js" */

export const REASON = {
  name: "reason",
  label: "Reason",
  required: true,
  hint: "It is kept in the log with your name. Give a ticket number, and no personal data.",
};

/**
 * Gives what `close` was called with, or null if the dialog was dismissed.
 * @param {{ title: string }} head
 * @param {(close: (value?: any) => void) => Child} content
 * @returns {Promise<any>}
 */
export function dialog({ title }, content) {
  return new Promise((resolve) => {
    const close = (/** @type {any} */ value = null) => {
      box.close();
      box.remove();
      resolve(value);
    };
    // What is under way cannot be called back, and its outcome must be seen.
    const isSending = () => box.querySelector("[type=submit][aria-busy]") !== null;
    const oncancel = (/** @type {Event} */ event) => isSending() && event.preventDefault();
    const id = uniqueId();
    const dismiss = {
      type: "button",
      class: "icon-button",
      "aria-label": "Close",
      onclick: () => isSending() || close(),
    };
    const head = h(
      "div",
      { class: "dialog-head" },
      h("h2", { id }, visible(title)),
      h("button", dismiss, icon("close")),
    );
    const body = h("div", { class: "stack" }, content(close));
    /** @type {HTMLDialogElement} */
    const box = h("dialog", { "aria-labelledby": id, oncancel, onclose: () => close() }, head, body);
    document.body.append(box);
    box.showModal();
    body
      .querySelector(/** @type {"input"} */ ("input:not([readonly]), select, textarea, .form-foot [type=button]"))
      ?.focus();
  });
}

/**
 * Gives null if nothing was done: it was dismissed, or its change waits for approval.
 * @param {Omit<import("./form.js").FormOptions, "cancel"> & { title: string, lead?: Child }} options
 * @returns {Promise<{ result: Json } | null>}
 */
export function formDialog({ title, lead, submit, ...options }) {
  return dialog({ title }, (close) => {
    /** @param {Json} all @param {Json} changed */
    const send = async (all, changed) => {
      try {
        close({ result: await submit(all, changed) });
      } catch (error) {
        if (!(error instanceof Waiting)) throw error;
        close();
      }
    };
    return [lead ? h("div", { class: "stack tight" }, lead) : null, form({ ...options, submit: send, cancel: close })];
  });
}

/**
 * Says what an action will do, and asks why it is taken.
 * @param {object} options
 * @param {string} options.title
 * @param {Child[]} options.consequences
 * @param {string} options.confirm the button's label
 * @param {boolean} [options.reason]
 * @param {"primary" | "danger"} [options.tone]
 * @param {(reason: string) => unknown} options.run
 */
export function confirmAction({ title, consequences, confirm, reason = true, tone = "danger", run }) {
  const items = consequences.filter(Boolean).map((text) => h("li", null, text));
  const lead = h("ul", { class: "consequences" }, items);
  return formDialog({
    title,
    lead,
    fields: [reason && REASON],
    label: confirm,
    tone,
    submit: (all) => run(all.reason),
  });
}

/** @param {{ title: string, lead?: Child, secret: string }} options */
export function secretDialog({ title, lead, secret }) {
  return dialog({ title }, (close) => [
    lead ? h("p", null, lead) : null,
    h("div", { class: "secret" }, copyable(secret)),
    notice("warn", "Copy it now. It will not be shown again."),
    h("div", { class: "row form-foot" }, button("Done", close, { tone: "primary" })),
  ]);
}
