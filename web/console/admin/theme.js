// A realm's own look and words, which can be seen before they are saved.
import { path, send } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { isObject } from "../kit/revision.js";
import { notice } from "../kit/states.js";
import { editor, pairs, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Setting } from "./settings-form.js" */

/** The server joins the names of tables to their keys in the same way. @param {Json} texts @returns {string[][]} */
function flattened(texts, prefix = "") {
  return Object.entries(texts ?? {}).flatMap(([key, value]) =>
    isObject(value) ? flattened(value, `${prefix}${key}.`) : [[prefix + key, value]],
  );
}

/** @returns {Setting} */
function textsField() {
  const plain = pairs("theme.texts", "Texts", "signin.title = Welcome");
  /** @param {Json} texts @param {string} from @param {string} to */
  const replaced = (texts, from, to) =>
    Object.fromEntries(flattened(texts).map(([key, it]) => [key, it.replaceAll(from, to)]));
  return {
    ...plain,
    hint: `${plain.hint}. With a language in front, as in de.signin.title, it is for that one alone. \\n breaks a line.`,
    show: (texts) => plain.show?.(replaced(texts, "\n", "\\n")),
    take: (typed) => typed && replaced(plain.take?.(typed), "\\n", "\n"),
  };
}

/** @type {Setting[]} */
const THEME = [
  {
    ...text("theme.logo", "Logo", "A small SVG, PNG or JPEG, or the https URL of a large one."),
    type: "textarea",
    mono: true,
    upload: { accept: "image/svg+xml,image/png,image/jpeg", isBinary: true },
  },
  { ...text("theme.color", "Colour", "Of buttons and links, like #0b5d3b."), mono: true },
  {
    ...text("theme.css", "CSS", "It is applied after Annalist's own, and can load nothing from other hosts."),
    type: "textarea",
    mono: true,
  },
  textsField(),
];

/** @param {string} realm @param {Json} current @param {Parameters<typeof editor>[3]} change */
export function themeSettings(realm, current, change) {
  const offer = h("div", { role: "status" });
  /** A tab of its own, since neither page may be framed. @param {Json} typed */
  const run = async ({ theme = {} }) => {
    fill(offer);
    const { url } = await send("POST", path`/realms/${realm}/theme/preview`, theme);
    const again = h("a", { href: url, target: "_blank", rel: "noopener" }, "The preview");
    fill(offer, notice("info", again, " opens in a new tab, and works for ten minutes. Nothing is saved yet."));
    window.open(url, "_blank", "noopener");
  };
  const heading = { heading: "Look and words", hint: "Of this realm's sign-in pages, account pages and mails." };
  return [editor(realm, [heading, ...THEME], current, change, { label: "Preview", run }), offer];
}
