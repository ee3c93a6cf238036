// An OpenLDAP of the test's own on loopback, with TLS. Under root, it runs as nobody.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";

import { entry, escaped, LdapServer, run, SUFFIX } from "./ldap.js";
import { freePort, Process } from "./process.js";

const NOBODY = "65534";
const IS_ROOT = process.getuid() === 0;

/** The limited reader gets no more entries than this from a search, however it pages. */
export const SIZE_LIMIT = 3;

export class OpenLdap extends LdapServer {
  kind = "ldap";
  administrator = `cn=admin,${SUFFIX}`;
  reader = `cn=reader,${SUFFIX}`;
  limitedReader = `cn=limited,${SUFFIX}`;
  #home = process.env.ANNALIST_TEST_OPENLDAP;

  static async start() {
    const ldap = new OpenLdap();
    assert.ok(ldap.#home, "set ANNALIST_TEST_OPENLDAP, or use tests/run");
    await ldap.prepare("127.0.0.1");
    ldap.url = `ldaps://127.0.0.1:${await freePort()}`;
    ldap.plainUrl = `ldap://127.0.0.1:${await freePort()}`;
    await ldap.#configure();
    await ldap.serve();
    return ldap;
  }

  async #configure() {
    const schemas = ["core", "cosine", "inetorgperson"].map(
      (name) => `include ${this.#home}/etc/ldap/schema/${name}.schema`,
    );
    const text = `
      ${schemas.join("\n")}
      attributetype ( 2.16.840.1.113730.3.1.610 NAME 'nsAccountLock' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
      modulepath ${this.#home}/usr/lib/ldap
      moduleload back_mdb
      moduleload ppolicy
      TLSCertificateFile ${this.folder}/cert.pem
      TLSCertificateKeyFile ${this.folder}/key.pem
      # A name with an empty password binds, as it does in Active Directory, and no password is taken without TLS.
      allow bind_anon_dn
      security simple_bind=128
      database mdb
      suffix ${SUFFIX}
      rootdn ${this.administrator}
      rootpw ${this.secret}
      directory ${this.folder}/data
      maxsize ${2 ** 32}
      dbnosync
      index objectClass,entryUUID,uid,member eq
      limits dn.exact="${this.limitedReader}" size=${SIZE_LIMIT} size.prtotal=${SIZE_LIMIT}
      # A search that does not page gets 500 entries.
      limits users size=500 size.prtotal=unlimited
      access to attrs=userPassword by anonymous auth
      access to * by users read
      overlay ppolicy
    `;
    await mkdir(join(this.folder, "data"));
    // An indented line would continue the one before it.
    await writeFile(join(this.folder, "slapd.conf"), text.replace(/^ +/gm, ""));
    const account = (dn) =>
      entry(dn, { objectClass: "person", cn: /^cn=(\w+)/.exec(dn)[1], sn: "-", userPassword: this.secret });
    const top = entry(SUFFIX, { objectClass: "domain", dc: "acme" });
    await this.load(top, account(this.reader), account(this.limitedReader));
  }

  get #env() {
    const libraries = join(this.#home, "usr/lib");
    const architectures = readdirSync(libraries).filter((name) => name.includes("-linux-"));
    return { LD_LIBRARY_PATH: architectures.map((name) => join(libraries, name)).join(":") };
  }

  #command(program, ...args) {
    return [join(this.#home, "usr/sbin", program), "-f", join(this.folder, "slapd.conf"), ...args];
  }

  /** Adds entries while the server is halted, which is much quicker than `add`. */
  async load(...entries) {
    const file = join(this.folder, "entries.ldif");
    await writeFile(file, entries.join(""));
    const [program, ...args] = this.#command("slapadd", "-q", "-l", file);
    await run(program, args, { env: this.#env });
    if (IS_ROOT) await run("chown", ["-R", `${NOBODY}:${NOBODY}`, this.folder]);
  }

  /** After `halt` it comes back at the same addresses. */
  async serve() {
    const user = IS_ROOT ? ["-u", NOBODY, "-g", NOBODY] : [];
    this.process = new Process(
      this.#command("slapd", "-d", "none", "-h", `${this.url} ${this.plainUrl}`, ...user),
      this.#env,
    );
    await this.process.ready(() => this.answers());
  }

  personName(base, username) {
    return `uid=${escaped(username)},${base}`;
  }

  personEntry(dn, { username, password }, attributes) {
    const names = { uid: username, cn: attributes.displayName };
    return entry(dn, {
      objectClass: ["inetOrgPerson", "extensibleObject"],
      ...names,
      userPassword: password,
      ...attributes,
    });
  }

  /** The class demands a member, so the reader is in every group. */
  groupEntry(dn, cn, members) {
    return entry(dn, { objectClass: "groupOfNames", cn, member: [this.reader, ...members] });
  }

  rename(dn, username, parent) {
    return this.move(dn, `uid=${escaped(username)}`, parent);
  }

  setPassword(dn, password) {
    return this.modify(dn, "replace", { userPassword: password });
  }

  disable(dn) {
    return this.modify(dn, "replace", { pwdAccountLockedTime: "000001010000Z" });
  }

  enable(dn) {
    return this.modify(dn, "delete", { pwdAccountLockedTime: [] });
  }
}
