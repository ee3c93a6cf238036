// An Apache of the test's own on loopback, where mod_auth_openidc or another module protects everything.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { chmod, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { Process } from "./process.js";
import { Site } from "./site.js";

const MODULES = ["mpm_event", "authn_core", "authz_core", "authz_user", "headers"];

export class Apache {
  url;
  #directory;
  #process;

  /** Picks its address, which the client must be registered with before `serve`. */
  static async create() {
    const placeholder = await Site.start();
    await placeholder.stop();
    return Object.assign(new Apache(), { url: placeholder.url });
  }

  get redirectUri() {
    return `${this.url}/callback`;
  }

  /** Serves `pages`, which maps file names to their text. The header `X-User` of a response names the user. */
  serve({ issuer, client_id, client_secret }, pages) {
    const directives = `
      OIDCProviderMetadataURL ${issuer}/.well-known/openid-configuration
      OIDCClientID ${client_id}
      OIDCClientSecret "${client_secret}"
      OIDCRedirectURI ${this.redirectUri}
      OIDCCryptoPassphrase ${randomBytes(16).toString("hex")}
      OIDCScope "openid email"
      OIDCPKCEMethod S256
      OIDCRemoteUserClaim email
      <Location />
        AuthType openid-connect
        Require valid-user
        Header set X-User "expr=%{REMOTE_USER}"
      </Location>
    `;
    return this.serveWith("auth_openidc", directives, pages);
  }

  /** Runs with any one module and its directives. `files` go into the folder that it serves, which is `${FOLDER}`. */
  async serveWith(module, directives, files) {
    const { ANNALIST_TEST_APACHE: program, ANNALIST_TEST_APACHE_MODULES: modules } = process.env;
    assert.ok(program && modules, "set ANNALIST_TEST_APACHE and ANNALIST_TEST_APACHE_MODULES, or use tests/run");
    this.#directory = await mkdtemp(join(tmpdir(), "apache-"));
    // Under root, the workers run as nobody.
    await chmod(this.#directory, 0o711);
    for (const [name, text] of Object.entries(files)) {
      await writeFile(join(this.#directory, name), text);
      await chmod(join(this.#directory, name), 0o644);
    }
    const configuration = join(this.#directory, "httpd.conf");
    const text = `
      ${[...MODULES, module].map((name) => `LoadModule ${name}_module "${modules}/mod_${name}.so"`).join("\n")}
      ServerName ${this.url}
      Listen ${new URL(this.url).host}
      User "#65534"
      Group "#65534"
      DefaultRuntimeDir .
      PidFile httpd.pid
      ErrorLog error.log
      DocumentRoot .
      Define FOLDER "${this.#directory}"
      ${directives}
    `;
    await writeFile(configuration, text, { mode: 0o600 });
    // Without NO_DETACH's own session, Apache would signal the test's process group as it stops.
    this.#process = new Process([program, "-d", this.#directory, "-f", configuration, "-DNO_DETACH"], {});
    await this.#process.ready(() => this.log.includes("resuming normal operations"));
  }

  get log() {
    const path = join(this.#directory, "error.log");
    return existsSync(path) ? readFileSync(path, "utf8") : "";
  }

  async stop() {
    await this.#process?.stop();
    if (this.#directory) await rm(this.#directory, { recursive: true });
  }
}
