// A realm's keys: rotating, importing and withdrawing them.
import { ApiError, get, path, send } from "../kit/api.js";
import { formDialog } from "../kit/dialog.js";
import { time, visible } from "../kit/format.js";
import { badge, button, card, copyable, page, tabs } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { toast } from "../kit/states.js";
import { table } from "../kit/table.js";
import { because, drastic, historyTab, offer } from "./parts.js";
import { converted, flag, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */

/** In the order in which they are listed. @type {Record<string, [string, import("../kit/states.js").Tone?]>} */
const STATUSES = { active: ["In use", "good"], next: ["Next", "info"], published: ["Published"], retired: ["Retired"] };

/** @param {string} typed */
function keyFrom(typed) {
  if (!typed.trimStart().startsWith("{")) return { pem: typed };
  try {
    return { jwk: JSON.parse(typed) };
  } catch {
    throw new ApiError(400, "is not valid JSON", "pem");
  }
}

/** @param {string} route */
async function importKey(route) {
  const parts = [
    {
      name: "pem",
      label: "Key",
      type: "textarea",
      mono: true,
      required: true,
      hint: "The private key in PEM, or the public key as one JWK from the provider's key set.",
    },
    text("kid", "Key id", "What the tokens that it has signed call it."),
    flag("activate", "Sign with it from now on"),
  ];
  const lead = "Publishes a signing key from another provider, so that what it signed there verifies here.";
  const options = converted(parts, {}, ({ pem, ...rest }) =>
    send("POST", route, { ...rest, ...keyFrom(pem) }).catch((error) => {
      throw Object.assign(error, error.field === "jwk" && { field: "pem" });
    }),
  );
  if (!(await formDialog({ title: "Import a key", lead, label: "Import", ...options }))) return;
  toast("The key was imported.");
  await refresh();
}

/** @param {string} route */
function offers(route) {
  const rotate = drastic({
    label: "Rotate",
    title: "Rotate the keys",
    consequences: [
      "The next keys come into use. This is refused until they have been published for 5 minutes.",
      "The present ones stay published until what they signed has expired.",
    ],
    run: because("POST", `${route}/rotate`, {}),
    done: "The keys were rotated.",
    isMild: true,
  });
  const replace = drastic({
    label: "Replace all keys",
    title: "Replace all keys at once",
    consequences: [
      "Every key is withdrawn, so no ID token or JWT that was signed so far verifies.",
      "Applications fail to sign people in until they fetch the new key set.",
      "This cannot be undone.",
    ],
    run: because("POST", `${route}/rotate`, { emergency: true }),
    done: "All keys were replaced.",
  });
  return card(
    {},
    offer("Rotate ahead of the schedule", "No application is disturbed.", rotate),
    offer(
      "Import a key",
      "For a move from another provider.",
      button("Import", () => importKey(route)),
    ),
    offer("A key has leaked", "Withdraw every key and start with new ones.", replace),
  );
}

/** @type {import("../kit/router.js").Page} */
export function keysPage(view) {
  const [route, mayChange] = [path`/realms/${view.realm}/keys`, may("administer", view.realm)];
  /** @param {Json} key */
  const withdraw = ({ kid }) =>
    drastic({
      label: "Withdraw",
      confirm: "Withdraw key",
      title: "Withdraw this key",
      consequences: [
        `The key ${visible(kid)} leaves the key set, so nothing that it signed verifies.`,
        "This cannot be undone.",
      ],
      run: because("DELETE", route + path`/${kid}`),
      done: "The key was withdrawn.",
      small: true,
    });
  const render = async () => {
    /** @type {Json[]} */
    const keys = (await get(route)).keys;
    const list = table({
      label: "Keys",
      rows: Object.keys(STATUSES).flatMap((status) => keys.filter((key) => key.status === status)),
      columns: [
        {
          label: "Key id",
          cell: (it) => copyable(it.kid, visible(it.kid.length > 20 ? `${it.kid.slice(0, 16)}…` : it.kid)),
        },
        { label: "Status", cell: (it) => badge(...STATUSES[it.status]) },
        { label: "For", cell: (it) => (it.jwk.use === "enc" ? "Encryption" : "Signing") },
        {
          label: "Type",
          cell: (it) => [it.jwk.crv ?? it.jwk.kty, it.imported && ", imported", it.in_device && ", in the device"],
        },
        { label: "Added", class: "nowrap", cell: (it) => time(it.added_at) },
        { label: "Retired", class: "nowrap", cell: (it) => time(it.retired_at) ?? "—" },
        { label: "", class: "actions", cell: (it) => mayChange && it.status !== "active" && withdraw(it) },
      ],
    });
    return [card({ flush: true }, list), mayChange && offers(route)];
  };
  return page(
    { title: "Keys", lead: "What this realm signs and decrypts with. Private keys never leave the server." },
    tabs(view, [
      { id: "keys", label: "Keys", render },
      historyTab(view.realm, ["KeyAdded", "KeyActivated", "KeyWithdrawn"]),
    ]),
  );
}
