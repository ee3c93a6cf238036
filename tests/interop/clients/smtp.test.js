// Mail against a real SMTP server: TLS, retries, and what is never sent in the clear.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:net";
import { test } from "node:test";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { Mailbox } from "../frame/mailbox.js";
import { eventually } from "../frame/process.js";

async function start(t, options, env) {
  const mailbox = await Mailbox.start(options);
  const server = await Annalist.start({ realms: [ACME], env: { ...mailbox.env, ...env } });
  t.after(() => server.stop().finally(() => mailbox.stop()));
  const changePassword = () =>
    server.admin("PATCH", "/realms/acme/users/alice", { password: "set by the service desk" });
  return { mailbox, server, changePassword };
}

test("a mail that is deferred is sent again over TLS, and the log does not name its address", async (t) => {
  const { mailbox, server, changePassword } = await start(t, { secure: true });
  mailbox.deferrals = 1;
  await changePassword();

  const mail = await mailbox.take("alice@acme.example");
  assert.deepEqual([mail.secure, mail.subject], [true, "Your password was changed"]);
  assert.match(server.process.output, /the mail server answered 451/);
  assert.doesNotMatch(server.process.output, /alice@acme|smtp-secret/);
});

for (const [fault, options, env] of [
  ["offers no STARTTLS", { disabledCommands: ["STARTTLS"], allowInsecureAuth: true }, {}],
  ["has a certificate that is not trusted", {}, { ANNALIST_SMTP_CA: undefined }],
]) {
  test(`nothing is sent to a server that ${fault}`, async (t) => {
    const { mailbox, server, changePassword } = await start(t, options, env);
    await changePassword();

    await eventually("sending fails", () => server.process.output.includes("the mail server cannot be used"));
    assert.deepEqual(mailbox.mails, []);
  });
}

const DROPPED = 'annalist_outbox_dropped_jobs_total{effect="mail"}';
const dropped = (server) => server.metric(DROPPED).catch(() => undefined);

test("only a bad recipient is final, and it is counted", async (t) => {
  const refusals = ["5.7.30 DKIM is required", "5.4.5 Daily sending quota exceeded", "Relaying denied"];
  const onRcptTo = ({ address }, _, done) => {
    const refusal = address === "juri@acme.example" ? `5.1.1 ${address} is unknown` : refusals.shift();
    done(refusal && Object.assign(new Error(refusal), { responseCode: 550 }));
  };
  const { mailbox, server, changePassword } = await start(t, { onRcptTo });
  await changePassword();
  await mailbox.take("alice@acme.example");
  assert.match(server.process.output, /answered 550 5\.7\.30[^]*answered 550 5\.4\.5/);
  assert.equal(await dropped(server), 0);

  await server.admin("PATCH", "/realms/acme/users/jüri", { password: "set by the service desk" });
  await eventually("the drop is counted", async () => (await dropped(server)) === 1);
  assert.doesNotMatch(server.process.output, /juri@acme/);
});

test("international domains pass a relay without SMTPUTF8", async (t) => {
  const options = { hideSMTPUTF8: true, hide8BITMIME: true };
  const { mailbox, server } = await start(t, options, { ANNALIST_MAIL_FROM: "login@müller.example" });
  await server.admin("POST", "/realms/acme/users", { username: "udo", claims: { email: "udo@bäcker.example" } });
  await server.admin("PATCH", "/realms/acme/users/udo", { password: "set by the service desk" });

  const mail = await eventually("a mail comes", () => mailbox.mails[0]);
  assert.deepEqual([mail.from.address, mail.to[0].address], ["login@xn--mller-kva.example", "udo@xn--bcker-gra.example"]);
});

test("doctor gives up on a silent mail server, and waits for a slow webhook", async (t) => {
  const silent = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
  const slow = createHttpServer((_, response) => setTimeout(() => response.end(), 6000)).listen(0, "127.0.0.1");
  const [server] = await Promise.all([Annalist.start({}), once(silent, "listening"), once(slow, "listening")]);
  t.after(() => server.stop().finally(() => [silent.close(), slow.close()]));
  const environment = [
    `ANNALIST_SMTP_URL=smtp://127.0.0.1:${silent.address().port}`,
    "ANNALIST_MAIL_FROM=login@acme.example",
    `ANNALIST_WEBHOOK_URL=http://127.0.0.1:${slow.address().port}/hook`,
    `ANNALIST_WEBHOOK_SECRET=${randomBytes(32).toString("base64")}`,
  ];
  const doctor = server.cliThrough(["env", ...environment], "doctor", "--json", "--allow-outbound", "127.0.0.1");
  const { findings } = JSON.parse((await doctor.catch((failure) => failure)).stdout);
  const about = (words) => findings.find(({ detail }) => words.test(detail))?.verdict;
  assert.deepEqual([about(/did not finish within/), about(/webhook took/)], ["failure", "ok"], JSON.stringify(findings));
});
