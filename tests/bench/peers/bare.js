// What the server's core does when it only signs, or only hashes passwords: no server can be faster.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";

import { PRODUCTION_COST } from "../people.js";

const SIGN = join(import.meta.dirname, "sign.js");

function bare(name, [program, ...args]) {
  return {
    name,
    async round(_, seconds) {
      const { stdout } = await promisify(execFile)(program, [...args, `${seconds}`]);
      return { rate: JSON.parse(stdout).per_second };
    },
    stop() {},
  };
}

export const bareSigning = (launcher) =>
  bare(`bare signing by OpenSSL ${process.versions.openssl}`, [...launcher, process.execPath, SIGN]);

export const bareHashing = (launcher, { binary }) =>
  bare("bare hashing", [...launcher, binary, "hash-rate", ...PRODUCTION_COST.flags, "--json", "--seconds"]);
