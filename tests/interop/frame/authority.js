// A time-stamp authority on loopback: `openssl ts` behind a small HTTP server, under a root and an intermediate.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";

const run = promisify(execFile);
const KEYS = { ec: "ec -pkeyopt ec_paramgen_curve:P-256", rsa: "rsa:2048" };
const CONFIG = `
[req]
distinguished_name = none
[none]
[ca]
basicConstraints = critical,CA:true
keyUsage = critical,keyCertSign
[stamps]
basicConstraints = critical,CA:false
extendedKeyUsage = critical,timeStamping
[web]
extendedKeyUsage = serverAuth
`;
const USUAL = { digests: "sha256", signer_digest: "sha256", ess_cert_id_alg: "sha256", clock_precision_digits: 3 };

export class Authority {
  url;
  /** Turns a query into the body of the answer. If it throws, the answer is 503. */
  answer = (query) => this.reply(query);
  /** The content type of each request. */
  requests = [];
  #folder;
  #replies = 0;
  #server = createServer(async (request, response) => {
    this.requests.push(request.headers["content-type"]);
    try {
      const body = await this.answer(await buffer(request));
      response.writeHead(200, { "content-type": "application/timestamp-reply" }).end(body);
    } catch {
      response.writeHead(503).end();
    }
  });

  static async start() {
    const authority = new Authority();
    authority.#folder = await mkdtemp(join(tmpdir(), "authority-"));
    await writeFile(authority.path("req.cnf"), CONFIG);
    await authority.certify("root", { use: "ca", issuer: null });
    await authority.certify("issuing", { use: "ca", issuer: "root" });
    await authority.certify("clock");
    await once(authority.#server.listen(0, "127.0.0.1").unref(), "listening");
    authority.url = `http://127.0.0.1:${authority.#server.address().port}/stamp`;
    return authority;
  }

  path(name) {
    return join(this.#folder, name);
  }

  /** The flags of `serve` that name it. */
  get flags() {
    return ["--timestamp-url", this.url, "--timestamp-ca", this.path("root.pem")];
  }

  /** Runs OpenSSL in its folder. `words` are split at spaces. */
  async openssl(words, ...more) {
    return (await run("openssl", [...words.split(" "), ...more], { cwd: this.#folder })).stdout;
  }

  /** Makes `NAME.key` and `NAME.pem`. */
  certify(name, { use = "stamps", issuer = "issuing", key = "ec" } = {}) {
    const signing = issuer ? ` -CA ${issuer}.pem -CAkey ${issuer}.key` : "";
    const files = `-keyout ${name}.key -out ${name}.pem -subj /CN=${name}`;
    return this.openssl(`req -x509 -config req.cnf -extensions ${use} -days 2 -nodes -newkey ${KEYS[key]} ${files}${signing}`);
  }

  /** `settings` are those of OpenSSL's section for an authority. */
  async reply(query, { signer = "clock", ...settings } = {}) {
    const name = `reply-${this.#replies++}`;
    const all = { ...USUAL, serial: `${name}.serial`, default_policy: "1.2.3.4", certs: "issuing.pem", ...settings };
    const lines = Object.entries(all).map(([key, value]) => `${key} = ${value}\n`);
    await writeFile(this.path(`${name}.cnf`), `[tsa]\ndefault_tsa = it\n[it]\n${lines.join("")}`);
    await writeFile(this.path(`${name}.tsq`), query);
    const signing = `-signer ${signer}.pem -inkey ${signer}.key`;
    await this.openssl(`ts -reply -config ${name}.cnf -queryfile ${name}.tsq ${signing} -out ${name}.tsr`);
    return readFile(this.path(`${name}.tsr`));
  }

  async stop() {
    this.#server.close().closeAllConnections();
    await once(this.#server, "close");
    await rm(this.#folder, { recursive: true, maxRetries: 5 });
  }
}
