// Checks in the browser that an event is in the signed log, as docs/log-format.md describes.
import { get } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { count, counted, time, visible } from "../kit/format.js";
import { badge, copyable, facts } from "../kit/layout.js";
import { notice } from "../kit/states.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Child } from "../kit/dom.js" */
/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

const KEY_ID_BYTES = 4;
const TIME_BYTES = 8;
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
const STAMP_NOT_CHECKED = "The server checked the stamp, and this browser did not. An evidence bundle lets you.";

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

/**
 * Whether a leaf is at this position under a checkpoint's root, and the proof.
 * @param {Bytes} leaf
 * @param {number} position
 * @param {string} checkpoint
 */
async function inclusion(leaf, position, checkpoint) {
  const [, size, root] = checkpoint.split("\n");
  const { hashes } = await get("/log/inclusion", { position, size });
  return { hashes, isIncluded: (await rootFrom(leaf, position - 1, Number(size), hashes.map(decode))) === root };
}

/**
 * A checkpoint's text, what its line of this key holds after the key's id, and a check by that key.
 * @param {string} checkpoint
 * @param {string} verifierKey
 */
async function signedBy(checkpoint, verifierKey) {
  const [name, , ...rest] = verifierKey.split("+");
  const [note, signatures] = checkpoint.split("\n\n");
  const line = signatures.split("\n").find((it) => it.startsWith(`— ${name} `));
  const key = await crypto.subtle.importKey("raw", decode(rest.join("+")).slice(1), "Ed25519", false, ["verify"]);
  /** @param {string} message @param {Bytes} signature */
  const verify = (message, signature) =>
    crypto.subtle.verify("Ed25519", key, signature, new TextEncoder().encode(message));
  return { name, text: `${note}\n`, bytes: decode(line?.split(" ")[2] ?? "").slice(KEY_ID_BYTES), verify };
}

/** @param {string} checkpoint @param {string} verifierKey */
async function isSigned(checkpoint, verifierKey) {
  const { name, text, bytes, verify } = await signedBy(checkpoint, verifierKey);
  return text.startsWith(`${name}\n`) && verify(text, bytes);
}

/**
 * The time that a witness has signed with a checkpoint, or null if it has not.
 * @param {string} checkpoint
 * @param {string} verifierKey
 */
async function cosignedAt(checkpoint, verifierKey) {
  const { text, bytes, verify } = await signedBy(checkpoint, verifierKey);
  if (bytes.length < TIME_BYTES) return null;
  const seconds = new DataView(bytes.buffer).getBigUint64(0);
  const isRight = await verify(`cosignature/v1\ntime ${seconds}\n${text}`, bytes.slice(TIME_BYTES));
  return isRight ? new Date(Number(seconds) * 1000).toISOString() : null;
}

/**
 * What a witness or the time-stamp authority vouches for of one event.
 * @param {Json} attester
 * @param {Bytes} leaf
 * @param {number} position
 */
async function attestation(attester, leaf, position) {
  const { checkpoint, key } = attester;
  const name = visible(key ? key.split("+")[0] : (attester.signer ?? attester.name));
  const size = Number(checkpoint?.split("\n")[1] ?? 0);
  const alarm =
    attester.disagrees && h("p", null, badge("Disagrees", "bad"), " It now knows another history of this log.");
  /** @param {string} verdict @param {import("../kit/states.js").Tone} tone @param {...Child} words */
  const say = (verdict, tone, ...words) => [badge(verdict, tone), " ", words, alarm];
  if (size < position) return say("Not yet", "warn", `${name} has signed only the first ${counted(size, "event")}.`);
  if (!(await inclusion(leaf, position, checkpoint)).isIncluded)
    return say("Not proven", "bad", `The event is not in the checkpoint that ${name} is said to have signed.`);
  /** @param {string} moment */
  const signed = (moment) => [time(moment), ` by ${name}, in a checkpoint of ${counted(size, "event")}. `];
  if (!key) return say("Stamped", "good", signed(attester.time), STAMP_NOT_CHECKED);
  const moment = await cosignedAt(checkpoint, key);
  if (!moment) return say("Not proven", "bad", `The cosignature of ${name} is wrong.`);
  return say("Cosigned", "good", signed(moment), "This browser checked the cosignature.", givenKey(key));
}

/** @param {string} key */
function givenKey(key) {
  const advice = h("p", { class: "muted small" }, "The server gave this key. Compare it with your own copy.");
  return [h("div", null, copyable(key)), advice];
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
  const [keyLine, checkpoint, { entries }, status] = await Promise.all([...asked, get("/log/status")]);
  const [key, [, size, root]] = [keyLine.trim(), checkpoint.split("\n")];
  const body = decode(entries[0]);
  const leaf = await hash(0, body);
  const { hashes, isIncluded } = await inclusion(leaf, position, checkpoint);
  const fault =
    (!agrees(event, body) && "The record that is shown differs from the log's entry.") ||
    (!isIncluded && "The proof does not lead to the root.") ||
    (!(await isSigned(checkpoint, key)) && "The checkpoint is not signed by the log's key.");
  // What others have signed says nothing of a record that is not the log's.
  const attesters = fault ? [] : [...status.witnesses, status.timestamps].filter(Boolean);
  const attestations = await Promise.all(
    attesters.map(async (it) => [it.key ? "Witness" : "Time stamp", await attestation(it, leaf, position)]),
  );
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
      ["Log's key", givenKey(key)],
      ...attestations,
    ]),
  );
}
