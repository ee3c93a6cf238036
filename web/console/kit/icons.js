// Line icons on a grid of 24. They decorate a label, and never replace one.
import { svg } from "./dom.js";

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z";

/** @type {Record<string, string>} */
const PATHS = {
  alert: "M12 4 2.8 20h18.4zM12 10v4.5M12 17.3v.2",
  app: "M4 5h16v14H4zM4 9.5h16M7 7.3h.1",
  bookmark: "M6 4h12v17l-6-4.5L6 21z",
  building: "M5 21V4h10v17M15 10h4v11M3 21h18M8.5 8h3M8.5 12h3M8.5 16h3",
  chart: "M4 20V11M9.3 20V5M14.7 20v-7M20 20V8",
  check: "m5 12.5 4.5 4.5L19 7.5",
  chevron: "m9.5 6 6 6-6 6",
  clock: `${RING}M12 7v5l3.5 2`,
  close: "m6 6 12 12M18 6 6 18",
  copy: "M9 9h11v11H9zM5.5 15H4V4h11v1.5",
  download: "M12 4v11m-4.5-4.5L12 15l4.5-4.5M4 20h16",
  enter: "M14 4h6v16h-6M3 12h11m-4-4 4 4-4 4",
  folder: "M3 5h7l2 2.5h9V19H3z",
  globe: `${RING}M3 12h18M12 3c-4.5 5-4.5 13 0 18 4.5-5 4.5-13 0-18`,
  key: "M8 11a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM11.3 12.3 20 3.5M16.5 7l3 3",
  link: "m9.5 14.5 5-5M11 7l1.5-1.5a4.2 4.2 0 0 1 6 6L17 13M13 17l-1.5 1.5a4.2 4.2 0 0 1-6-6L7 11",
  list: "M9 6h11M9 12h11M9 18h11M4 6h1M4 12h1M4 18h1",
  lock: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3",
  menu: "M4 6h16M4 12h16M4 18h16",
  plug: "M9 3v5M15 3v5M6 8h12v3a6 6 0 0 1-12 0zM12 17v4",
  plus: "M12 5v14M5 12h14",
  pulse: "M3 12h4l3-7 4 14 3-7h4",
  question: `${RING}M9.5 9.5c0-3.3 5-3.3 5 0 0 2-2.5 2-2.5 4M12 16.8v.2`,
  search: "M10.5 4a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13zM15.3 15.3 20.5 20.5",
  settings: "M4 7h9M17 7h3M4 17h3M11 17h9M13 4.5v5h4v-5zM7 14.5v5h4v-5z",
  shield: "M12 3 4.5 6v5.5c0 4.5 3 7.8 7.5 9.5 4.5-1.7 7.5-5 7.5-9.5V6z",
  stamp: "M5 20.5h14M5 17v-3.5h4.5l.5-4a3.3 3.3 0 1 1 4 0l.5 4H19V17z",
  stop: `${RING}M7.5 12h9`,
  tag: "M4 4h7.5l9 9-7.5 7.5-9-9zM8.3 8.3h.1",
  user: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM4.5 20.5c1-6.5 14-6.5 15 0",
  users: "M9 5a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7zM2.5 20c1-6 12-6 13 0M16 5.5c3 1 3 5 0 6M18 15.5c2 .7 3 2 3.5 4.5",
};

/** @param {string} name */
export function icon(name) {
  return svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}
