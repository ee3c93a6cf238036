// Samba as the controller of a new Active Directory domain. It serves LDAP alone, on one loopback address.
import { randomInt } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";

import { entry, escaped, LdapServer, run, SUFFIX } from "../../interop/frame/ldap.js";
import { Process } from "../../interop/frame/process.js";

const NORMAL_ACCOUNT = 0x200;
const ACCOUNT_DISABLED = 0x2;
const ENV = { PATH: `${process.env.PATH}:/usr/sbin` };

const unicodePwd = (password) => Buffer.from(`"${password}"`, "utf16le");

export class Samba extends LdapServer {
  kind = "active_directory";
  administrator = "Administrator@acme.example";
  reader = `cn=reader,cn=Users,${SUFFIX}`;

  static async start() {
    const samba = new Samba();
    // The ports are fixed, so each run takes an address of its own.
    const address = `127.89.${randomInt(256)}.${randomInt(1, 255)}`;
    samba.url = `ldaps://${address}`;
    samba.plainUrl = `ldap://${address}`;
    await samba.prepare(address);
    await samba.#provision(address);
    await samba.serve();
    await samba.add(samba.personEntry(samba.reader, { username: "reader", password: samba.secret }, {}));
    return samba;
  }

  get #configuration() {
    return join(this.folder, "etc/smb.conf");
  }

  /** The file that provisioning writes keeps only some of these, so the server is given them again. */
  get #options() {
    const options = {
      // No DNS, NetBIOS, Kerberos, replication or file service, so nothing is sent to any other host.
      "server services": "ldap",
      interfaces: `${new URL(this.url).hostname}/8`,
      "bind interfaces only": "yes",
      "disable netbios": "yes",
      "multicast dns register": "no",
      "tls keyfile": join(this.folder, "key.pem"),
      "tls certfile": join(this.folder, "cert.pem"),
      "tls cafile": join(this.folder, "ca.pem"),
      "pid directory": this.folder,
      "ncalrpc dir": join(this.folder, "ncalrpc"),
      "log file": join(this.folder, "log"),
      // A scratch folder may have no extended attributes.
      "vfs objects": "dfs_samba4 acl_xattr xattr_tdb",
      "old password allowed period": "0",
    };
    return [
      `--configfile=${this.#configuration}`,
      ...Object.entries(options).map(([name, value]) => `--option=${name}=${value}`),
    ];
  }

  async #provision(address) {
    // Without a file of its own, it would start from the machine's.
    await mkdir(join(this.folder, "etc"));
    await writeFile(this.#configuration, "");
    const domain = [
      "--realm=ACME.EXAMPLE",
      "--domain=ACME",
      "--host-name=dc",
      `--host-ip=${address}`,
      "--dns-backend=NONE",
    ];
    const place = [`--targetdir=${this.folder}`, `--adminpass=${this.secret}`];
    await run("samba-tool", ["domain", "provision", ...domain, ...place, ...this.#options], { env: ENV });
  }

  async serve() {
    this.process = new Process(["samba", "--foreground", "--debug-stdout", "--model=single", ...this.#options], ENV);
    await this.process.ready(() => this.answers());
  }

  personName(base, username) {
    return `cn=${escaped(username)},${base}`;
  }

  personEntry(dn, { username, password }, attributes) {
    const account = {
      sAMAccountName: username,
      unicodePwd: unicodePwd(password),
      userAccountControl: `${NORMAL_ACCOUNT}`,
    };
    return entry(dn, { objectClass: "user", ...account, ...attributes });
  }

  groupEntry(dn, cn, members) {
    return entry(dn, { objectClass: "group", cn, member: members });
  }

  async rename(dn, username, parent) {
    await this.modify(dn, "replace", { sAMAccountName: username });
    return this.move(dn, `cn=${escaped(username)}`, parent);
  }

  setPassword(dn, password) {
    return this.modify(dn, "replace", { unicodePwd: unicodePwd(password) });
  }

  disable(dn) {
    return this.modify(dn, "replace", { userAccountControl: `${NORMAL_ACCOUNT | ACCOUNT_DISABLED}` });
  }

  enable(dn) {
    return this.modify(dn, "replace", { userAccountControl: `${NORMAL_ACCOUNT}` });
  }
}
