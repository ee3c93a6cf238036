// The two rows about password sign-ins, which the peer does not have.
import { ALICE } from "../interop/frame/acme.js";
import { PORTAL } from "./clients.js";
import { median, row, verdict, withRange } from "./figures.js";
import { drive, measure, repeat } from "./load.js";
import { Person } from "./person.js";
import { startAnnalist } from "./providers.js";
import { introspections, machineTokens } from "./workloads.js";

const tenths = (number) => number.toFixed(1);

/** A new browser each time: the page, and then its form. */
const signIns = ({ issuer, paths }) => ({
  url: issuer,
  step: (connection) => new Person(paths, connection).signIn(PORTAL, ALICE),
});

export async function besideBareHashing(launcher, options) {
  const [provider, ours, bare] = [await startAnnalist(launcher, options), [], []];
  try {
    for (let round = 0; round < options.rounds; round++) {
      ours.push((await measure(provider, signIns(provider), options.seconds)).rate);
      const { stdout } = await provider.server.cliThrough(launcher, "hash-rate", "--seconds", options.seconds, "--json");
      bare.push(JSON.parse(stdout).per_second);
    }
  } finally {
    await provider.stop();
  }
  const ratio = median(ours) / median(bare);
  const cells = [withRange(ours, tenths), withRange(bare, tenths), ratio.toFixed(2), verdict(0.8, ratio >= 0.8)];
  row("Password sign-ins, beside bare Argon2id", ...cells);
}

/** The server and both loads share the two cores. */
export async function inStorm(options) {
  const cores = `${options["server-core"]},${options["load-core"]}`;
  const provider = await startAnnalist(["taskset", "--cpu-list", cores], options);
  const [quiet, stormy, signedIn] = [[], [], []];
  try {
    const load = introspections(provider, await machineTokens(provider));
    await drive(load, 1, cores);
    for (let round = 0; round < options.rounds; round++) {
      quiet.push((await drive(load, options.seconds, cores)).p99Ms);
      const [{ p99Ms }, storm] = await Promise.all([
        drive(load, options.seconds, cores),
        repeat(signIns(provider), options.seconds),
      ]);
      signedIn.push(storm.answers / storm.seconds);
      stormy.push(p99Ms);
    }
  } finally {
    await provider.stop();
  }
  const ratio = median(stormy) / median(quiet);
  const cells = [withRange(stormy, tenths), withRange(quiet, tenths), ratio.toFixed(2), verdict("under 3", ratio < 3)];
  row(`Introspection p99 in ms: with ${tenths(median(signedIn))} sign-ins a second getting through, beside quiet`, ...cells);
}
