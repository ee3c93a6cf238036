// A real SMTP server on loopback, with a certificate and credentials of its own, which keeps what it gets.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";

import PostalMime from "postal-mime";
import { SMTPServer } from "smtp-server";

import { eventually } from "./process.js";

const LOGIN = { username: "annalist", password: "smtp-secret-for-tests" };

async function makeCertificate(dir) {
  const [key, cert] = [join(dir, "key.pem"), join(dir, "cert.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=mailbox".split(" ");
  const extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"];
  await promisify(execFile)("openssl", [...request, ...extensions, "-keyout", key, "-out", cert]);
  return { key: await readFile(key), cert: await readFile(cert) };
}

export class Mailbox {
  /** What Annalist needs in its environment to send here. */
  env;
  mails = [];
  /** How many of the next mails are told to come back later. */
  deferrals = 0;
  #dir;
  #server;

  /** `options` are those of smtp-server. With `secure` it speaks TLS from the start, and otherwise STARTTLS. */
  static async start(options = {}) {
    const box = new Mailbox();
    box.#dir = await mkdtemp(join(tmpdir(), "mailbox-"));
    box.#server = new SMTPServer({
      ...(await makeCertificate(box.#dir)),
      disableReverseLookup: true,
      onAuth: ({ username, password }, _, done) =>
        username === LOGIN.username && password === LOGIN.password ? done(null, { user: username }) : done(new Error()),
      onData: (stream, session, done) => box.#receive(stream, session).then(() => done(), done),
      ...options,
    });
    // A client that distrusts the certificate hangs up, which is reported as an error.
    box.#server.on("error", () => {});
    const socket = box.#server.listen(0, "127.0.0.1");
    await once(socket, "listening");
    box.env = {
      ANNALIST_SMTP_URL: `${options.secure ? "smtps" : "smtp"}://127.0.0.1:${socket.address().port}`,
      ANNALIST_SMTP_CA: join(box.#dir, "cert.pem"),
      ANNALIST_SMTP_USERNAME: LOGIN.username,
      ANNALIST_SMTP_PASSWORD: LOGIN.password,
      ANNALIST_MAIL_FROM: "login@acme.example",
    };
    return box;
  }

  async #receive(stream, { envelope, secure }) {
    const recipients = envelope.rcptTo.map(({ address }) => address);
    const mail = await PostalMime.parse(await buffer(stream));
    if (this.deferrals-- > 0) throw Object.assign(new Error(`later for ${recipients}`), { responseCode: 451 });
    this.mails.push({ ...mail, recipients, secure, link: mail.text.match(/^http\S+/m)?.[0] });
  }

  /** Waits for a mail to an address, and takes it out. */
  take(address) {
    return eventually(`${address} is mailed`, () => {
      const index = this.mails.findIndex(({ recipients }) => recipients.join() === address);
      return index >= 0 && this.mails.splice(index, 1)[0];
    });
  }

  async stop() {
    await new Promise((resolve) => this.#server.close(resolve));
    await rm(this.#dir, { recursive: true });
  }
}
