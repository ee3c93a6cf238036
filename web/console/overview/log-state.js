// The state of the log: its size, its last verification, the last checkpoint that left, and who has signed it.
import { get, now } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { ago, counted, visible } from "../kit/format.js";
import { badge, facts } from "../kit/layout.js";
import { notice } from "../kit/states.js";
import { streamFacts } from "./streams.js";

/** @import { Json } from "../kit/api.js" */

/** @param {string} time */
const when = (time) => h("time", { datetime: time, title: time }, ago(time, now()));

/** Only a reader of all realms is told a size. @param {number | null} size */
const at = (size) => size !== null && `, at ${counted(size, "event")}`;

/** @param {Json} verification */
function verified(verification) {
  if (!verification) return [badge("Not yet"), " The first pass begins a minute after a start."];
  const { intact, size, time } = verification;
  if (!intact) return [badge("Not intact", "bad"), " ", when(time)];
  return [badge("Intact", "good"), " ", when(time), at(size)];
}

/** @param {Json} status */
function sent({ checkpoint, sends_checkpoints }) {
  if (checkpoint)
    return [badge("Sent", "good"), " ", when(checkpoint.time), ` to the ${checkpoint.to}`, at(checkpoint.size)];
  return sends_checkpoints ? badge("Not yet") : badge("Not set up", "warn");
}

/** A witness's or the time-stamp authority's last signature, and its last answer. @param {Json} it @param {string} done */
function attested(it, done) {
  const { name, signer, time, size, later_events, failing, disagrees, problem } = it;
  const state = disagrees ? badge("Disagrees", "bad") : failing ? badge("Failing", "warn") : null;
  const later = later_events !== null && `; ${counted(later_events, "event")} came after that`;
  return [
    state ?? (time ? badge(done, "good") : badge("Not yet")),
    time
      ? [state ? ` Last ${done.toLowerCase()} ` : " ", when(time), ` by ${visible(signer)}`, at(size), later]
      : ` ${visible(name)} has signed nothing of this log`,
    problem && !disagrees && h("p", { class: "muted small" }, `The last try failed: ${visible(problem)}.`),
  ];
}

/** @param {Json} witness */
function alarm({ name, disagrees, problem }) {
  const how = problem ? `: ${visible(problem)}` : "";
  const text = `The witness ${visible(name)} knows another history of this log${how}. Copy the store first.`;
  return disagrees && notice("bad", text);
}

export async function logState() {
  const [status, streams] = await Promise.all([get("/log/status"), streamFacts()]);
  const { size, verification, sends_checkpoints, witnesses, timestamps } = status;
  const flags = [h("code", null, "--checkpoint-dir"), " or ", h("code", null, "--webhook-url")];
  const advice = [
    "Only a checkpoint that someone else keeps shows that the log was not rewritten. Start the server with ",
    flags,
    ".",
  ];
  return [
    verification?.intact === false &&
      notice("bad", `The log is not intact${verification.problem ? `: ${visible(verification.problem)}` : ""}. Copy the store first.`),
    witnesses.map(alarm),
    facts([
      size !== null && ["Size", `${counted(size, "event")} in all realms`],
      ["Last verification", verified(verification)],
      ["Last checkpoint", sent(status)],
      ...witnesses.map((/** @type {Json} */ it) => ["Witness", attested(it, "Cosigned")]),
      timestamps && ["Time stamp", attested(timestamps, "Stamped")],
      ...streams,
    ]),
    !sends_checkpoints && witnesses.length === 0 && h("p", { class: "muted small" }, advice),
  ];
}
