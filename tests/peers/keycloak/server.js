// The real Keycloak on loopback, with its database in a scratch folder.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { freePort, Process } from "../../interop/frame/process.js";
import { INSTALLED } from "../recipe.js";

const KC = join(INSTALLED, "keycloak/bin/kc.sh");

export class Keycloak {
  #process;

  constructor(port, data, password = randomBytes(16).toString("hex")) {
    Object.assign(this, { port, data, password, url: `http://localhost:${port}` });
  }

  static async start() {
    const keycloak = new Keycloak(await freePort(), await mkdtemp(join(tmpdir(), "keycloak-")));
    try {
      await keycloak.serve();
    } catch (error) {
      await keycloak.remove();
      throw error;
    }
    return keycloak;
  }

  get #env() {
    return {
      PATH: process.env.PATH,
      JAVA_HOME: process.env.JAVA_HOME,
      JAVA_OPTS_APPEND: `-XX:TieredStopAtLevel=1 -Djava.io.tmpdir=${this.data}`,
      KC_DB_URL: `jdbc:h2:file:${this.data}/keycloak;NON_KEYWORDS=VALUE`,
      KC_CACHE: "local",
      KC_HTTP_ENABLED: "true",
      KC_HTTP_HOST: "127.0.0.1",
      KC_HTTP_PORT: this.port,
      KC_HTTP_MANAGEMENT_HOST: "127.0.0.1",
      KC_HTTP_MANAGEMENT_PORT: 0,
      KC_HOSTNAME: this.url,
      KC_BOOTSTRAP_ADMIN_USERNAME: "admin",
      KC_BOOTSTRAP_ADMIN_PASSWORD: this.password,
    };
  }

  async serve() {
    this.#process = new Process([KC, "start", "--optimized"], this.#env);
    await this.#process.ready(() => this.#process.output.includes("Listening on"));
    // It listens before it has set up its database.
    await this.#process.ready(() => this.#adminToken().catch(() => new Promise((wake) => setTimeout(wake, 1000))));
  }

  stop() {
    return this.#process?.stop();
  }

  async remove() {
    await this.stop();
    await rm(this.data, { recursive: true });
  }

  /** Stops the server, which holds the database, and exports a realm with its users and secrets. */
  async export(realm, folder) {
    await this.stop();
    await promisify(execFile)(KC, ["export", "--optimized", "--realm", realm, "--dir", folder], { env: this.#env });
  }

  issuer(realm) {
    return `${this.url}/realms/${realm}`;
  }

  #token;

  async #adminToken() {
    if (this.#token?.until > Date.now()) return this.#token.value;
    const form = { grant_type: "password", client_id: "admin-cli", username: "admin", password: this.password };
    const url = `${this.issuer("master")}/protocol/openid-connect/token`;
    const response = await fetch(url, { method: "POST", body: new URLSearchParams(form) });
    const answer = await response.json();
    assert.ok(response.ok, JSON.stringify(answer));
    this.#token = { value: answer.access_token, until: Date.now() + answer.expires_in * 500 };
    return this.#token.value;
  }

  /** Calls the admin API below `/admin/realms`, which must not refuse. Gives its JSON, or the id of what it made. */
  async admin(method, path, body) {
    const headers = { authorization: `Bearer ${await this.#adminToken()}`, "content-type": "application/json" };
    const response = await fetch(`${this.url}/admin/realms${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${path} answered ${response.status}: ${text}`);
    return response.headers.get("location")?.split("/").pop() ?? (text ? JSON.parse(text) : undefined);
  }
}
