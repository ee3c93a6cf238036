// Mail against a real SMTP server: TLS, retries, and what is never sent in the clear.
import assert from "node:assert/strict";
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
