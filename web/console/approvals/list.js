// A realm's requests for approval: those that wait, and all that there have been.
import { muted, titled } from "../admin/parts.js";
import { get, path } from "../kit/api.js";
import { time } from "../kit/format.js";
import { badge, card, link, page, tabs } from "../kit/layout.js";
import { may } from "../kit/session.js";
import { empty, notice } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { personOf, requestPath, statusOf, titleOf } from "./request.js";

/** @import { Json } from "../kit/api.js" */

const PAGE = 100;

/** @param {Json} request */
function turn({ may_decide, may_withdraw }) {
  if (may_decide) return badge("You can decide", "warn");
  return muted(may_withdraw ? "Yours, for someone else to decide" : "For someone else to decide");
}

/** @param {Json} request */
function outcome(request) {
  return [statusOf(request), request.has_secret && [" ", badge("Secret to collect", "warn")]];
}

/** @param {string} realm @param {"pending"} [status] */
function requests(realm, status) {
  /** With a status, a page can be empty and still have a next one. @param {string} [after] */
  const fetch = async (after) => {
    for (;;) {
      const { approvals, next } = await get(path`/realms/${realm}/approvals`, { status, limit: PAGE, after });
      if (approvals.length > 0 || !next) return { rows: approvals, next };
      after = next;
    }
  };
  const list = pagedTable({
    label: "Requests",
    fetch,
    empty: empty(status ? "Nothing waits for approval" : "No change has had to wait"),
    columns: [
      { label: "Change", cell: (it) => titled(titleOf(it), requestPath(it), it.reason) },
      { label: "Proposed by", cell: (it) => personOf(it.proposed_by, it.proposed_by_name) },
      { label: "Proposed", class: "folding", cell: (it) => time(it.proposed_at) },
      status
        ? { label: "Expires", class: "folding", cell: (it) => time(it.expires_at) }
        : { label: "Decided by", cell: (it) => personOf(it.decided_by, it.decided_by_name) ?? muted("—") },
      { label: "Status", cell: status ? turn : outcome },
    ],
  });
  return card({ flush: true }, list);
}

/** @param {string} realm */
async function whenOff(realm) {
  if (!may("inspect", realm) || (await get(path`/realms/${realm}`)).require_approval) return null;
  const setting = link("Realm settings", path`/realms/${realm}/settings`, { tab: "approvals" });
  return notice("info", "This realm does not require approval. That is switched on in ", setting, ".");
}

/** @type {import("../kit/router.js").Page} */
export async function approvalsPage(view) {
  const { realm } = view;
  return page(
    { title: "Approvals", lead: "Sensitive changes, each of which waits until a second person approves it." },
    await whenOff(realm),
    tabs(view, [
      { id: "waiting", label: "Waiting", render: () => requests(realm, "pending") },
      { id: "all", label: "All", render: () => requests(realm) },
    ]),
  );
}
