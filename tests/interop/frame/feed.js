// A server with the event feed on, behind a certificate of its own, and KurrentDB's client for it.
import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { KurrentDBClient } from "@kurrent/kurrentdb-client";

import { Site } from "./site.js";

/** An address on loopback that nothing listens at. */
export async function freeAddress() {
  const placeholder = await Site.start();
  await placeholder.stop();
  return new URL(placeholder.url).host;
}

/** A self-signed certificate for 127.0.0.1 and localhost, in a folder that the test may use for more. */
export async function makeCertificate() {
  const dir = await mkdtemp(join(tmpdir(), "certificate-"));
  const [key, cert] = [join(dir, "key.pem"), join(dir, "cert.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=localhost".split(" ");
  const extensions = ["subjectAltName=IP:127.0.0.1,DNS:localhost", "basicConstraints=critical,CA:FALSE"];
  const files = ["-keyout", key, "-out", cert];
  await promisify(execFile)("openssl", [...request, ...extensions.flatMap((line) => ["-addext", line]), ...files]);
  return { dir, key, cert, remove: () => rm(dir, { recursive: true }) };
}

/** Without a certificate, it is plain text. */
export function connect(address, token, cert, scheme = "kurrentdb") {
  const settings = cert ? `tlsCaFile=${cert}` : "tls=false";
  return KurrentDBClient.connectionString(`${scheme}://reader:${token}@${address}?${settings}`);
}

/** The recorded events of a read. */
export async function collect(read) {
  const events = [];
  for await (const { event } of read) events.push(event);
  return events;
}

/** Keeps what a subscription gives. */
export function watch(subscription) {
  const seen = { events: [], isCaughtUp: false, error: null, stop: () => subscription.unsubscribe() };
  subscription.on("data", ({ event }) => seen.events.push(event));
  subscription.on("caughtUp", () => (seen.isCaughtUp = true));
  subscription.on("error", (error) => (seen.error = error));
  return seen;
}
