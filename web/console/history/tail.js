// Follows a search: new rows come in at the top, until the page is left.
import { ApiError, poll } from "../kit/api.js";
import { fill } from "../kit/dom.js";
import { explain, notice } from "../kit/states.js";

/** @import { Json, Query } from "../kit/api.js" */

const PAUSE_MS = 2000;
/** A page "after" a position beyond all others is the newest, and is covered by the read that is already recorded. */
const BEYOND = Number.MAX_SAFE_INTEGER;

/**
 * @param {object} tail
 * @param {string} tail.route
 * @param {Query} tail.query which must give the newest first
 * @param {(answer: Json) => void} tail.take
 * @param {HTMLElement} tail.trouble where a failure is shown for as long as it lasts
 * @param {AbortSignal} tail.signal
 */
export async function follow({ route, query, take, trouble, signal }) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    if (signal.aborted) return;
    if (document.hidden) continue;
    try {
      const answer = await poll(route, { ...query, after: BEYOND });
      if (signal.aborted) return;
      take(answer);
      fill(trouble);
    } catch (error) {
      const mayPass = error instanceof ApiError && (error.status === 0 || error.status >= 429);
      fill(trouble, notice("warn", explain(error), mayPass ? " Trying again." : " The live view has stopped."));
      if (!mayPass) return;
    }
  }
}
