// What a responder can do on a finding's page: set its status, give it to someone, and add a note.
import { now, path, send } from "../kit/api.js";
import { REASON, formDialog } from "../kit/dialog.js";
import { fromStamp, iso, stamp } from "../kit/format.js";
import { button } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { toast } from "../kit/states.js";

/** @import { Json } from "../kit/api.js" */

const MONTH_MS = 30 * 86_400_000;

/** @param {Json} finding */
function suppressionFields({ user_id }) {
  const whom = user_id ? "about this person, or from the range below," : "from the range below";
  return [
    {
      name: "suppress_until",
      label: "Suppress until",
      placeholder: stamp(now() + MONTH_MS).slice(0, 10),
      hint: `This rule's findings ${whom} are dismissed as they are raised. If empty, none are.`,
    },
    { name: "suppress_range", label: "Address or range", placeholder: "203.0.113.0/24", mono: true },
  ];
}

/** A date is read in the chosen zone. What is no date goes as it was typed, for the server to refuse. @param {string} [typed] */
function moment(typed) {
  const ms = typed ? fromStamp(typed) : NaN;
  return Number.isFinite(ms) ? iso(ms) : typed;
}

/** @param {string} realm @param {Json} finding */
export function triageButtons(realm, finding) {
  /** @param {string} part @param {Json} body */
  const post = (part, body) => send("POST", path`/realms/${realm}/findings/${finding.id}/${part}`, body);
  /** @param {string} label @param {string} done @param {() => Promise<unknown>} action gives null if it was called off */
  const step = (label, done, action) =>
    button(label, async () => {
      if (!(await action())) return;
      toast(done);
      await refresh();
    });
  /** @param {string} label @param {string} status @param {import("../kit/fields.js").Field[]} more */
  const close = (label, status, more) =>
    step(label, `The finding is ${status}.`, () =>
      formDialog({
        title: `${label} the finding`,
        fields: [REASON, ...more],
        label,
        submit: (all) => post("status", { ...all, status, suppress_until: moment(all.suppress_until) }),
      }),
    );
  const assign = () =>
    formDialog({
      title: "Assign the finding",
      fields: [{ name: "assignee", label: "To", hint: "me, a username, or such as admin:ops. If empty, to nobody." }],
      values: { assignee: "me" },
      label: "Assign",
      submit: (all) => post("assignee", all),
    });
  const note = () =>
    formDialog({
      title: "Add a note",
      fields: [{ name: "note", label: "Note", type: "textarea", required: true }],
      label: "Add note",
      submit: (all) => post("notes", all),
    });
  const isClosed = ["resolved", "dismissed"].includes(finding.status);
  return [
    finding.status === "open" &&
      step("Acknowledge", "The finding is acknowledged.", () => post("status", { status: "acknowledged" })),
    isClosed
      ? step("Open again", "The finding is open.", () => post("status", { status: "open" }))
      : [close("Resolve", "resolved", []), close("Dismiss", "dismissed", suppressionFields(finding))],
    step("Assign", "The assignee is saved.", assign),
    step("Add note", "The note is added.", note),
  ];
}
