// Checks in the browser that an event is in the signed log, as docs/log-format.md describes.
import { get } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { count, counted } from "../kit/format.js";
import { copyable, facts } from "../kit/layout.js";
import { notice } from "../kit/states.js";

/** @import { Json } from "../kit/api.js" */
/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

const KEY_ID_BYTES = 4;
/** What is shown of an event must be what its leaf says. The address and other personal parts are not in the leaf. */
const COMPARED = [
  "position",
  "id",
  "stream",
  "type",
  "time",
  "outcome",
  "actor",
  "realm",
  "user_id",
  "client_id",
  "session_id",
];
const NOT_COVERED = "That does not cover names, the address or the user agent. An evidence bundle proves those too.";

/** @param {string} text */
const decode = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
/** @param {Bytes} bytes */
const encode = (bytes) => btoa(String.fromCharCode(...bytes));

/** @param {number} prefix @param {...Bytes} parts */
async function hash(prefix, ...parts) {
  const bytes = await new Blob([Uint8Array.of(prefix), ...parts]).arrayBuffer();
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
}

/**
 * RFC 9162 §2.1.3.2: the root that a proof leads to, or null if it has the wrong length.
 * @param {Bytes} leaf
 * @param {number} index
 * @param {number} size
 * @param {Bytes[]} siblings
 */
async function rootFrom(leaf, index, size, siblings) {
  let [node, place, last] = [leaf, BigInt(index), BigInt(size - 1)];
  for (const sibling of siblings) {
    if (last === 0n) return null;
    const isRight = (place & 1n) === 1n || place === last;
    node = await (isRight ? hash(1, sibling, node) : hash(1, node, sibling));
    while (isRight && (place & 1n) === 0n && place !== 0n) [place, last] = [place >> 1n, last >> 1n];
    [place, last] = [place >> 1n, last >> 1n];
  }
  return last === 0n ? encode(node) : null;
}

/** @param {string} checkpoint @param {string} verifierKey */
async function isSigned(checkpoint, verifierKey) {
  const [origin, , ...rest] = verifierKey.split("+");
  const [note, signatures] = checkpoint.split("\n\n");
  const line = signatures.split("\n").find((it) => it.startsWith(`— ${origin} `));
  if (!line || !note.startsWith(`${origin}\n`)) return false;
  const key = await crypto.subtle.importKey("raw", decode(rest.join("+")).slice(1), "Ed25519", false, ["verify"]);
  const signature = decode(line.split(" ")[2]).slice(KEY_ID_BYTES);
  return crypto.subtle.verify("Ed25519", key, signature, new TextEncoder().encode(`${note}\n`));
}

/** The API and the log order an object's members differently. @param {Json} value */
function canonical(value) {
  return JSON.stringify(value, (_, it) =>
    it && typeof it === "object" && !Array.isArray(it)
      ? Object.fromEntries(Object.entries(it).sort(([one], [other]) => (one < other ? -1 : 1)))
      : it,
  );
}

/** @param {Json} event @param {Bytes} body */
function agrees(event, body) {
  const leaf = JSON.parse(new TextDecoder().decode(body));
  const sameData = Object.entries(leaf.data).every(([name, it]) => canonical(it) === canonical(event.data[name]));
  return sameData && COMPARED.every((name) => (leaf[name] ?? null) === (event[name] ?? null));
}

/** @param {Json} event */
export async function proof(event) {
  if (!crypto.subtle) return notice("warn", "A browser checks proofs only on pages that come over HTTPS.");
  const { position } = event;
  const asked = [get("/log/key"), get("/log/checkpoint"), get("/log/entries", { after: position - 1, limit: 1 })];
  const [keyLine, checkpoint, { entries }] = await Promise.all(asked);
  const [key, [, size, root]] = [keyLine.trim(), checkpoint.split("\n")];
  const { hashes } = await get("/log/inclusion", { position, size });
  const body = decode(entries[0]);
  const leaf = await hash(0, body);
  const fault =
    (!agrees(event, body) && "The record that is shown differs from the log's entry.") ||
    ((await rootFrom(leaf, position - 1, Number(size), hashes.map(decode))) !== root &&
      "The proof does not lead to the root.") ||
    (!(await isSigned(checkpoint, key)) && "The checkpoint is not signed by the log's key.");
  const place = `event ${count(position)} is in a signed checkpoint of ${counted(Number(size), "event")}`;
  return h(
    "div",
    { class: "stack" },
    fault
      ? notice("bad", h("b", null, "Not proven. "), fault)
      : notice("good", h("b", null, "Proven. "), `This browser checked that ${place}. `, NOT_COVERED),
    facts([
      ["Leaf hash", h("code", null, encode(leaf))],
      [
        "Path",
        h(
          "details",
          null,
          h("summary", null, counted(hashes.length, "hash", "hashes")),
          h("pre", null, hashes.join("\n")),
        ),
      ],
      ["Root", copyable(checkpoint, root)],
      [
        "Log's key",
        [copyable(key), h("p", { class: "muted small" }, "The server gave this key. Compare it with your own copy.")],
      ],
    ]),
  );
}
