// The exact difference that a request would make.
import { CHANGE_COLUMNS } from "../history/record.js";
import { h } from "../kit/dom.js";
import { counted, shortId, visible, words } from "../kit/format.js";
import { differences } from "../kit/revision.js";
import { notice } from "../kit/states.js";
import { table } from "../kit/table.js";

/** @import { Json } from "../kit/api.js" */

/** Such as "client web". @param {{ kind: string, name: string | null, user_id: string | null }} subject */
export function subjectName({ kind, name, user_id }) {
  const noun = kind === "api" ? "API" : words(kind).toLowerCase();
  return visible(`${noun} ${name ?? shortId(user_id ?? "")}`.trim());
}

/** @param {Json} change */
function section(change) {
  const title = `${words(change.event)}: ${subjectName(change)}`;
  const rows = differences(change.before ?? {}, change.after ?? {}, []);
  const fields = rows.length > 0 && table({ label: title, class: "changes", columns: CHANGE_COLUMNS, rows });
  return h("div", { class: "difference" }, h("h3", null, title), fields);
}

/** @param {Json} request */
export function difference({ changes, change_count: total }) {
  const missing = total - changes.length;
  return [
    changes.map(section),
    missing > 0 && notice("warn", `It has ${counted(missing, "further change")}, of which the details are not kept.`),
  ];
}
