// A SoftHSM2 token of a test's own, which can be made to hang or to vanish. OpenSC's pkcs11-tool says what it holds.
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, readdir, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

import { Process } from "./process.js";

const run = promisify(execFile);
const MODULE = process.env.ANNALIST_TEST_SOFTHSM ?? "/usr/lib/softhsm/libsofthsm2.so";
export const PIN = "pin-of-the-token-4711";

// SoftHSM2 locks an object's file at each use, so it waits for as long as this runs.
const LOCK_FILES = `
import fcntl, signal, sys
files = [open(path, "r+") for path in sys.argv[1:]]
for file in files: fcntl.lockf(file, fcntl.LOCK_EX)
print("locked", flush=True)
signal.pause()`;

export class SoftHsm {
  /** For whatever else the test wants to keep. */
  folder;
  /** What a program that loads the module needs. */
  env;
  #token;

  static async start() {
    const hsm = new SoftHsm();
    hsm.folder = await mkdtemp(join(tmpdir(), "softhsm-"));
    hsm.env = { PATH: process.env.PATH, SOFTHSM2_CONF: join(hsm.folder, "softhsm2.conf") };
    const tokens = join(hsm.folder, "tokens");
    await mkdir(tokens);
    await writeFile(hsm.env.SOFTHSM2_CONF, `directories.tokendir = ${tokens}\nlog.level = ERROR\n`);
    await hsm.setPinFile(PIN);
    const flags = ["--init-token", "--free", "--label", "test token", "--pin", PIN, "--so-pin", "officer"];
    await run("softhsm2-util", flags, { env: hsm.env });
    hsm.#token = join(tokens, (await readdir(tokens))[0]);
    return hsm;
  }

  remove() {
    return rm(this.folder, { recursive: true });
  }

  uri(object) {
    const path = ["token=test%20token", object && `object=${object}`].filter(Boolean).join(";");
    return `pkcs11:${path}?module-path=${MODULE}&pin-source=file:${join(this.folder, "pin")}`;
  }

  setPinFile(pin) {
    return writeFile(join(this.folder, "pin"), `${pin}\n`);
  }

  async tool(...flags) {
    return (await run("pkcs11-tool", ["--module", MODULE, ...flags], { env: this.env })).stdout;
  }

  /** What pkcs11-tool says of each object of a type: `privkey` or `secrkey`. */
  async objects(type) {
    const login = ["--token-label", "test token", "--login", "--pin", PIN];
    const text = await this.tool(...login, "--list-objects", "--type", type);
    return text.split(/^(?=\S)/m).filter((part) => /^\w+ Key Object/.test(part));
  }

  /** Whether a login has failed since the last one that succeeded. */
  async hasSeenWrongPin() {
    return /user PIN count low/.test(await this.tool("--list-token-slots"));
  }

  async files() {
    const names = await readdir(this.#token);
    return names.filter((name) => name.endsWith(".object")).map((name) => join(this.#token, name));
  }

  /** Calls to the token hang until the function that this gives is called. */
  async hang() {
    const locker = new Process(["python3", "-c", LOCK_FILES, ...(await this.files())], this.env);
    await locker.ready(() => locker.output.includes("locked"));
    return () => locker.stop();
  }

  /** The token is gone until the function that this gives is called. */
  async unplug() {
    const drawer = join(this.folder, "drawer");
    await rename(this.#token, drawer);
    return () => rename(drawer, this.#token);
  }
}
