// What OpenLDAP and Samba have in common: a scratch folder, TLS, and an administrator who edits people and groups.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

export const run = promisify(execFile);
export const SUFFIX = "dc=acme,dc=example";

/** Makes `ca.pem`, and with it `cert.pem` and `key.pem` for an address. Gives the authority's certificate. */
export async function certify(folder, address) {
  const request = ["req", "-x509", "-days", "2", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"];
  const openssl = (...args) => run("openssl", [...request, ...args], { cwd: folder });
  await openssl("-subj", "/CN=Acme test authority", "-keyout", "ca-key.pem", "-out", "ca.pem");
  await openssl(
    ...[
      "-subj",
      "/CN=Acme directory",
      "-CA",
      "ca.pem",
      "-CAkey",
      "ca-key.pem",
      "-keyout",
      "key.pem",
      "-out",
      "cert.pem",
    ],
    ...["-addext", `subjectAltName=IP:${address}`, "-addext", "basicConstraints=critical,CA:FALSE"],
  );
  return readFile(join(folder, "ca.pem"), "utf8");
}

/** RFC 4514 §2.4, for the value of a relative name. */
export const escaped = (value) => value.replace(/[,+"\\<>;=#]/g, "\\$&");

const line = (name, value) => `${name}:: ${Buffer.from(value).toString("base64")}\n`;
const lines = (attributes) =>
  Object.entries(attributes)
    .flatMap(([name, values]) => [values].flat().map((value) => line(name, value)))
    .join("");

/** An entry in LDIF. An attribute has one value, or a list. */
export const entry = (dn, attributes) => `${line("dn", dn)}${lines(attributes)}\n`;

/**
 * A subclass gives `kind`, `url`, `plainUrl`, `administrator`, `reader`, `serve`, `disable`, `enable`, `setPassword`,
 * `rename`, and the entries of a person and of a group.
 */
export class LdapServer {
  folder;
  authority;
  process;
  secret = `Aa1-${randomBytes(12).toString("hex")}`;

  async prepare(address) {
    this.folder = await mkdtemp(join(tmpdir(), "directory-"));
    this.authority = await certify(this.folder, address);
    await writeFile(join(this.folder, "secret"), this.secret, { mode: 0o600 });
  }

  /** Runs one of OpenLDAP's clients as the administrator. */
  async client(program, args, input = "") {
    const env = { PATH: process.env.PATH, LDAPTLS_CACERT: join(this.folder, "ca.pem") };
    const bind = ["-x", "-H", this.url, "-D", this.administrator, "-y", join(this.folder, "secret")];
    const running = run(program, [...bind, ...args], { env, maxBuffer: Infinity });
    // A client that cannot connect reads nothing, and its exit code says so.
    running.child.stdin.on("error", () => {}).end(input);
    return (await running).stdout;
  }

  async answers() {
    return this.client("ldapsearch", ["-s", "base", "-b", SUFFIX, "1.1"]).then(Boolean, () => false);
  }

  add(...entries) {
    return this.client("ldapadd", [], entries.join(""));
  }

  /** `operation` is `add`, `replace` or `delete`. */
  modify(dn, operation, attributes) {
    const changes = Object.entries(attributes).map(
      ([name, values]) => `${operation}: ${name}\n${lines({ [name]: values })}-\n`,
    );
    return this.client("ldapmodify", [], `${line("dn", dn)}changetype: modify\n${changes.join("")}`);
  }

  /** Gives the entry a new relative name below `parent`, and gives its new name. */
  async move(dn, relative, parent) {
    await this.client("ldapmodrdn", ["-r", "-s", parent, dn, relative]);
    return `${relative},${parent}`;
  }

  remove(...names) {
    return this.client("ldapdelete", names);
  }

  /** Makes a unit with its own people and groups, and gives the settings of a directory that reads it. */
  async addUnit(name) {
    const base = `ou=${name},${SUFFIX}`;
    const [users_base, groups_base] = [`ou=people,${base}`, `ou=groups,${base}`];
    const unit = (dn) => entry(dn, { objectClass: "organizationalUnit", ou: /^ou=([^,]+)/.exec(dn)[1] });
    await this.add(unit(base), unit(users_base), unit(groups_base));
    const { kind, url, authority: ca_certificate, reader: bind_dn, secret: bind_password } = this;
    return { name, kind, url, ca_certificate, bind_dn, bind_password, users_base, groups_base, sync_minutes: 0 };
  }

  halt() {
    return this.process?.stop();
  }

  async stop() {
    await this.halt();
    await rm(this.folder, { recursive: true });
  }
}
