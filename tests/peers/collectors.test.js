// A real rsyslog, and OpenTelemetry's published protobuf, get every event across a kill -9 of either side.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";

import { ACME, BATCH } from "../interop/frame/acme.js";
import { Annalist } from "../interop/frame/annalist.js";
import { Process, eventually, freePort } from "../interop/frame/process.js";
import { DOCS } from "../interop/frame/reader.js";
import { INSTALLED } from "./recipe.js";

/** Reads one request a line, strictly, and prints each record's body. */
const READ_OTLP = `
import sys
from google.protobuf.json_format import Parse
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
for line in sys.stdin:
    for record in Parse(line, ExportLogsServiceRequest()).resource_logs[0].scope_logs[0].log_records:
        assert record.time_unix_nano > 0 and record.event_name
        print(record.body.string_value)
`;

const parsed = (lines) => lines.split("\n").slice(0, -1).map((line) => JSON.parse(line));

async function grants(server, count) {
  const body = new URLSearchParams({ grant_type: "client_credentials" });
  const headers = { authorization: `Basic ${btoa(`${BATCH.client_id}:${BATCH.client_secret}`)}` };
  for (let number = 0; number < count; number++) {
    assert.ok((await (await fetch(`${server.issuer("acme")}/token`, { method: "POST", headers, body })).json()).access_token);
  }
}

/** `receiver` has `start`, `kill` and `records`. */
async function checkDelivery(t, url, receiver, env) {
  await receiver.start();
  const server = await Annalist.start({ realms: [ACME], env: { ...env, ANNALIST_STREAM: url } });
  t.after(() => server.stop().finally(receiver.kill));
  const stream = async () => (await server.admin("GET", "/streams")).streams[0];
  await grants(server, 200);
  await server.kill();
  await server.serve();
  await grants(server, 200);
  await receiver.kill();
  await grants(server, 200);
  await eventually("the outage shows", async () => (await stream()).trouble);
  await receiver.start();
  const { position } = await eventually("it has caught up", () => stream().then((it) => it.lag === 0 && it));

  const exported = parsed(await server.cli("export", "--format", "ocsf", "--out", "-")).slice(0, position);
  const firstOfEach = () => [...new Map(receiver.records().map((it) => [it.metadata.sequence, it])).values()];
  await eventually("all is written", () => firstOfEach().length >= position, 500);
  assert.deepEqual(firstOfEach().slice(0, position), exported);
}

for (const scheme of ["syslog+tls", "syslog+tcp"]) {
  test(`rsyslog over ${scheme}`, async (t) => {
    const [folder, port] = [await mkdtemp(join(tmpdir(), "rsyslog-")), await freePort()];
    const [key, certificate, config, out] = ["key.pem", "cert.pem", "rsyslog.conf", "annalist.jsonl"].map((it) => join(folder, it));
    const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"];
    execFileSync("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, ...subject], { stdio: "ignore" });
    const recipe = readFileSync(join(DOCS, "streams.md"), "utf8").match(/```rsyslog\n(.*?)```/s)[1];
    const local = recipe.replaceAll("/etc/rsyslog.d", folder).replaceAll("/var/log", folder).replace('port="6514"', `address="127.0.0.1" port="${port}"`);
    await writeFile(config, scheme === "syslog+tls" ? local : local.replace(/ StreamDriver\.\w+="\w+"/g, ""));
    let rsyslog;
    const receiver = {
      start: () => (rsyslog = new Process(["/usr/sbin/rsyslogd", "-n", "-iNONE", "-f", config])),
      kill: () => rsyslog.stop("SIGKILL"),
      records: () => (existsSync(out) ? parsed(readFileSync(out, "utf8")) : []),
    };
    await checkDelivery(t, `${scheme}://127.0.0.1:${port}`, receiver, { SSL_CERT_FILE: certificate });
    await rm(folder, { recursive: true });
  });
}

test("OTLP, as its protobuf reads it", async (t) => {
  const [port, requests] = [await freePort(), []];
  const listener = createServer(async (request, response) => {
    const body = await text(request).catch(() => null);
    if (body && request.url === "/v1/logs" && request.headers["content-type"] === "application/json") requests.push(body);
    response.end("{}");
  });
  const python = join(INSTALLED, "python/bin/python");
  await checkDelivery(t, `otlp+http://127.0.0.1:${port}`, {
    start: () => new Promise((resolve) => listener.listen(port, "127.0.0.1", resolve)),
    kill: () => listener.close().closeAllConnections(),
    records: () => parsed(execFileSync(python, ["-c", READ_OTLP], { input: requests.join("\n"), encoding: "utf8", maxBuffer: 1 << 26 })),
  });
});
