// What providers and directories share: a secret that Annalist uses there, and a test of the connection.
import { send } from "../kit/api.js";
import { formDialog } from "../kit/dialog.js";
import { fill, h } from "../kit/dom.js";
import { capitalised, visible, words } from "../kit/format.js";
import { badge, button, card } from "../kit/layout.js";
import { reviser } from "../kit/revision.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { notice } from "../kit/states.js";
import { table } from "../kit/table.js";
import { offer } from "./parts.js";

/** @import { Json } from "../kit/api.js" */

/** @param {string} realm @param {string} route @param {Json} it @param {import("./settings-form.js").Setting} field */
export function secretOffer(realm, route, it, field) {
  const document = reviser(route, it);
  const set = async () => {
    const [title, fields] = [`Set the ${field.label.toLowerCase()}`, [{ ...field, required: true }]];
    if (await formDialog({ title, fields, submit: (patch) => document.patch(patch) })) await refresh();
  };
  const state = it.has_secret ? "One is set. It is never shown." : "None is set.";
  return offer(field.label, state, may("administer", realm) && button("Set secret", set));
}

/** @param {Json} result */
function verdict({ ok, checks }) {
  return [
    notice(ok ? "good" : "bad", ok ? "The connection works." : "Something is wrong. The last step says what."),
    table({
      label: "Checks",
      rows: /** @type {Json[]} */ (checks),
      columns: [
        { label: "Step", cell: (check) => words(check.step) },
        { label: "Result", cell: (check) => (check.ok ? badge("Passed", "good") : badge("Failed", "bad")) },
        { label: "Detail", cell: ({ detail }) => visible(/^[a-z]+ /.test(detail) ? capitalised(detail) : detail) },
      ],
    }),
  ];
}

/** @param {string} realm @param {string} route @param {import("../kit/dom.js").Child} about stands over the test */
export function connectionCard(realm, route, about) {
  const outcome = h("div", { class: "stack tight", role: "status" });
  const test = async () => {
    fill(outcome);
    fill(outcome, verdict(await send("POST", `${route}/test`)));
  };
  const control = may("administer", realm) && button("Test connection", test);
  const trial = control && offer("Connection", "The test uses the saved settings, and changes nothing.", control);
  return card({}, about, trial, outcome);
}
