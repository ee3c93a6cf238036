// The time control: chooses the moment that a page is about, by a time or by stepping through events.
import { h } from "../kit/dom.js";
import { fromStamp, iso, stamp, words, zone } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { button } from "../kit/layout.js";
import { amended, navigate } from "../kit/router.js";

/** @typedef {{ position: number, time: string, type: string }} Stop */

/**
 * @param {import("../kit/router.js").View} view whose `at` is the moment
 * @param {Stop[]} stops the events that the slider steps through, oldest first
 * @param {{ position: number, time: string } | null} moment where `at` fell, or null for now
 */
export function timeControl(view, stops, moment) {
  /** @param {string | number | null} at */
  const go = (at) => navigate(amended(view, { at }), { replace: view.query.has("at") });
  const index = moment ? stops.findLastIndex(({ position }) => position <= moment.position) : stops.length;
  /** @param {Stop | undefined} stop */
  const say = (stop) => (stop ? `After “${words(stop.type)}” at ${stamp(stop.time)}` : "Now");

  const caption = h("span", { class: "muted small" }, index < 0 ? "Before the first event" : say(stops[index]));
  const range = { type: "range", id: "moment", min: 0, max: stops.length, value: Math.max(index, 0) };
  const slider = h("input", { ...range, "aria-label": "Moment", "aria-valuetext": caption.textContent });
  slider.addEventListener(
    "input",
    () => (caption.textContent = slider.ariaValueText = say(stops[slider.valueAsNumber])),
  );
  slider.addEventListener("change", () => go(stops[slider.valueAsNumber]?.position ?? null));

  const field = { type: "text", id: "moment-time", placeholder: "YYYY-MM-DD hh:mm", autocomplete: "off" };
  const typed = h("input", { ...field, value: moment && stamp(moment.time), "aria-label": `As of, in ${zone()}` });
  typed.addEventListener("input", () => {
    const isReadable = typed.value.trim() === "" || !Number.isNaN(fromStamp(typed.value.trim()));
    typed.setCustomValidity(isReadable ? "" : "Give a time such as 2026-03-01 14:03.");
  });
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const text = typed.value.trim();
    // The field shows whole seconds, and many events can lie within one.
    if (moment && text === stamp(moment.time)) go(view.query.get("at"));
    else go(text ? iso(fromStamp(text)) : null);
  };
  return h(
    "div",
    { class: moment ? "time-control past" : "time-control" },
    h("span", { class: "time-label" }, icon("clock"), "As of"),
    h("div", { class: "scrubber" }, stops.length > 0 && slider, caption),
    h(
      "form",
      { class: "row", onsubmit },
      typed,
      h("button", { type: "submit", class: "button" }, "Show"),
      moment && button("Back to now", () => go(null)),
    ),
  );
}
