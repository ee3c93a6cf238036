// One test's own unit of an LDAP server, and the directory that reads it into a workplace's realm.
import assert from "node:assert/strict";

import { escaped } from "./ldap.js";

const NOTHING = { created: 0, updated: 0, disabled: 0, departed: 0, refused: 0, held_back: 0 };
let offices = 0;

export class Office {
  settings;
  #ldap;
  #workplace;

  /** The directory is removed when the test `t` ends. */
  static async open(t, ldap, workplace, settings) {
    const office = new Office();
    office.#ldap = ldap;
    office.#workplace = workplace;
    office.settings = { ...(await ldap.addUnit(`office-${++offices}`)), ...settings };
    await workplace.admin("POST", "/directories", office.settings);
    t.after(() => office.admin("DELETE", ""));
    return office;
  }

  /** Calls the admin API below the directory. */
  admin(method, path, body) {
    return this.#workplace.admin(method, `/directories/${this.settings.name}${path}`, body);
  }

  configure(settings) {
    return this.admin("PATCH", "", settings);
  }

  sync(options = {}) {
    return this.admin("POST", "/sync", options);
  }

  /** Synchronises, and demands these counts, and zero for every other kind of change. */
  async expectSync(counts, options) {
    const report = await this.sync(options);
    const expected = { ...NOTHING, ...counts };
    const found = Object.fromEntries(Object.keys(expected).map((name) => [name, report[name]]));
    assert.deepEqual(found, expected, `the report is ${JSON.stringify(report)}`);
    return report;
  }

  /** The first step of the connection test that fails, if any does. */
  async failedCheck() {
    const { ok, checks } = await this.admin("POST", "/test");
    const failed = checks.find((check) => !check.ok);
    assert.equal(ok, failed === undefined);
    return failed;
  }

  #person(username, attributes) {
    const dn = this.#ldap.personName(this.settings.users_base, username);
    const person = { dn, username, password: `Õun-7 of ${dn.length} trees` };
    const usual = {
      displayName: `${username} Tamm`,
      givenName: username,
      sn: "Tamm",
      mail: `${username}@staff.example`,
    };
    return { person, entry: this.#ldap.personEntry(dn, person, { ...usual, ...attributes }) };
  }

  /** Adds a person to the LDAP server, and gives their `dn`, `username` and `password`. */
  async hire(username, attributes) {
    const { person, entry } = this.#person(username, attributes);
    await this.#ldap.add(entry);
    return person;
  }

  async hireMany(prefix, count) {
    const hired = Array.from({ length: count }, (_, number) => this.#person(`${prefix}${number}`));
    await this.#ldap.add(...hired.map(({ entry }) => entry));
    return hired.map(({ person }) => person);
  }

  /** A member is a person or another group. */
  async addGroup(cn, ...members) {
    const dn = `cn=${escaped(cn)},${this.settings.groups_base}`;
    const names = members.map((member) => member.dn);
    await this.#ldap.add(this.#ldap.groupEntry(dn, cn, names));
    return { dn };
  }

  join(group, member) {
    return this.#ldap.modify(group.dn, "add", { member: member.dn });
  }

  leave(group, member) {
    return this.#ldap.modify(group.dn, "delete", { member: member.dn });
  }
}
