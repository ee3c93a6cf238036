// The realm `acme` as a SAML identity provider, and the trips that a person takes between it and an application.
import assert from "node:assert/strict";

import { ACME, ALICE, WEB } from "../acme.js";
import { Annalist } from "../annalist.js";
import { discover, signIn } from "../relying-party.js";
import { SamlVisitor } from "./visitor.js";

/**
 * An application has `url`, `entityId`, `metadata`, `keys`, `log` and `who(visitor)`. Its paths below `/saml` are
 * mod_auth_mellon's: `login` and `logout`, which take `ReturnTo`, and `postResponse`.
 */
export class SamlRealm {
  #sites = [];

  static async start(options) {
    const realm = new SamlRealm();
    realm.server = await Annalist.start({ realms: [ACME], ...options });
    realm.url = realm.server.issuer("acme").href;
    return realm;
  }

  async metadata() {
    const response = await fetch(`${this.url}/saml/metadata`);
    const text = await response.text();
    assert.equal(response.status, 200, text);
    return text;
  }

  admin(method, path, body) {
    return this.server.admin(method, `/realms/acme${path}`, body);
  }

  /** By its metadata, unless the settings have a `client_id`. */
  register(app, settings = {}) {
    this.#sites.push(app.url);
    const identity = settings.client_id ? { protocol: "saml" } : { saml_metadata: app.metadata };
    return this.admin("POST", "/clients", { ...identity, trusted: true, ...settings });
  }

  change(app, settings) {
    return this.admin("PATCH", `/clients/${encodeURIComponent(app.entityId)}`, settings);
  }

  /** It may go to the realm, and to each application that is registered by now. */
  visitor(...more) {
    return new SamlVisitor(this.url, ...this.#sites, ...more);
  }

  /** The link that begins a sign-in here. */
  startUrl(app, RelayState) {
    return `${this.url}/saml/start?${new URLSearchParams({ client_id: app.entityId, RelayState })}`;
  }

  async lastLogin() {
    return (await this.admin("GET", "/logins?limit=1")).logins[0];
  }

  /** The claims of the ID token that the OpenID client `web` gets. With no user, no password may be asked for. */
  async signInToWeb(visitor, user) {
    const extra = user ? {} : { prompt: "none" };
    return (await signIn(await discover(new URL(this.url), WEB), { visitor, user, extra })).claims();
  }

  /** Whether this browser has a session at the realm. */
  async hasSession(visitor) {
    return !(await visitor.open(`${this.url}/account`)).has("password");
  }
}

/** A page of the application's. Its query shows whether RelayState survives being encoded and signed. */
export const pageOf = (app) => `${app.url}/page?a=1&b=%C3%B5+~`;

const query = (app, flags) => new URLSearchParams({ ReturnTo: pageOf(app), ...flags });
export const loginUrl = (app, flags) => `${app.url}/saml/login?${query(app, flags)}`;
export const logoutUrl = (app, flags) => `${app.url}/saml/logout?${query(app, flags)}`;

export function assertBack(app, page) {
  assert.equal(page.url.href, pageOf(app), `the visitor is at ${page}\n${app.log}`);
}

/** Opens a URL that must lead to the password page, and gives the page that comes after it. */
export async function givePassword(app, visitor, url = loginUrl(app), user = ALICE) {
  const page = await visitor.open(url);
  assert.ok(page.has("password"), `no password is asked for at ${page}\n${app.log}`);
  return visitor.submit(page, user);
}

/** Like `givePassword`, for someone who must get in. Gives whom the application then knows. */
export async function enter(app, visitor, url, user) {
  assertBack(app, await givePassword(app, visitor, url, user));
  const person = await app.who(visitor);
  assert.ok(person, `nobody is signed in\n${app.log}`);
  return person;
}

/** For a browser that has a session at the realm, and must be asked nothing. */
export async function enterUnasked(app, visitor, flags) {
  assertBack(app, await visitor.open(loginUrl(app, flags)));
  const person = await app.who(visitor);
  assert.ok(person, `nobody is signed in\n${app.log}`);
  return person;
}
