// How far each stream to a SIEM or a collector has got.
import { get, now } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { ago, counted, visible } from "../kit/format.js";
import { badge } from "../kit/layout.js";
import { may } from "../kit/session.js";

/** @import { Json } from "../kit/api.js" */

/** Fewer are only the events of the last moment. */
const FAR_BEHIND = 10_000;

/** @param {Json} stream */
function state({ receiver, lag, trouble }) {
  const waiting = `${counted(lag, "event")} to send`;
  if (trouble) {
    const cause = h("p", { class: "muted small" }, `It began ${ago(trouble.since, now())}: ${visible(trouble.error)}.`);
    return [badge("Failing", "bad"), ` ${receiver}, ${waiting}`, cause];
  }
  return lag > FAR_BEHIND ? [badge("Behind", "warn"), ` ${receiver}, ${waiting}`] : [badge("Sent", "good"), ` ${receiver}`];
}

/** As facts, for whoever may read the whole log. @returns {Promise<[string, import("../kit/dom.js").Child][]>} */
export async function streamFacts() {
  const { streams } = may("prove") ? await get("/streams") : { streams: [] };
  return streams.map((/** @type {Json} */ stream) => ["Stream", state(stream)]);
}
