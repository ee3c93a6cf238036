// Tells of changes that wait for approval: one that was just proposed, and how many a realm has.
import { ApiError, path, poll } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { count } from "../kit/format.js";
import { badge } from "../kit/layout.js";

const RECOUNT_MS = 60_000;
/** A realm can have fewer pending requests than this. */
const PAGE = 1000;

const counter = badge(null, "warn");
/** The realm whose count is shown. @type {string | undefined} */
let counted;
let latest = 0;

async function recount() {
  if (!counted) return;
  const turn = ++latest;
  // The page of approvals says what is wrong, if the count cannot be had.
  const { approvals } = await poll(path`/realms/${counted}/approvals`, { status: "pending", limit: PAGE }).catch(
    (error) => (error instanceof ApiError ? { approvals: [] } : Promise.reject(error)),
  );
  if (turn !== latest) return;
  fill(counter, approvals.length > 0 && [count(approvals.length), h("span", { class: "unseen" }, " waiting")]);
}

/** The number beside the navigation's entry. @param {string} realm */
export function waitingCount(realm) {
  if (realm !== counted) fill(counter);
  counted = realm;
  recount();
  return counter;
}

/** Whichever form or button a change came from, it is answered here if it has to wait. */
export function watchApprovals() {
  window.addEventListener("waiting", (event) => {
    recount();
    // Not at once: the dialog that sent it closes first, and gives the focus back.
    setTimeout(async () => (await import("./request.js")).proposedDialog(/** @type {CustomEvent} */ (event).detail));
  });
  setInterval(() => counter.isConnected && !document.hidden && recount(), RECOUNT_MS);
}
