// Samples a server with `perf` during a piece of work, and says where its time went.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

import { heading, row, tenths, whole } from "./figures.js";

const [DRAIN_EVERY_MS, DRAIN_MS] = [1000, 10];
const [SAMPLES_A_SECOND, FEWEST_SAMPLES, HOTTEST, SYMBOL_CHARS] = [997, 100, 5, 100];

/** A symbol is of the first kind that it fits. The C of SQLite is in camel case, and AWS-LC's is not. */
const KINDS = {
  Kernel: /\(\[kernel/,
  Argon2: /argon2|blake2/,
  RSA: /(\b|_)(rsaz?|RSA|bn|BN)(_|::)|^_*(mulx?4x_|sqrx?8x_|mod_u16)|MOD_EXP|extract_multiplier/,
  "Hashing and encryption": /aws_lc|sha(1|2|256|512)|aes|gcm|ghash|chacha|poly1305|hmac|nistz|25519|OPENSSL_|CRYPTO_/,
  "Allocation and copying":
    /^_?mi_|mimalloc|^_*(int_)?(mem(cpy|move|set)|malloc|c?free|realloc|rust_\w*alloc)|unlink_chunk|^<?alloc::(?!collections)|drop_in_place|Clone>::clone/,
  "Database driver and SQLite": /sqlite|sqlx|postgres|^(pcache|pager|btree|wal|vdbe|balance|yy_)|^[a-z0-9]+[A-Z]\w*(\.\S+)? \(/,
  JSON: /serde|json/,
  "HTTP and runtime": /actix|tokio|hyper|h2::|http::|httparse|mio::|futures|flume|parking_lot|pthread_|futex|std::(sys|sync|thread)|^(syscall|epoll_wait) /,
  Other: /./,
};

const profiles = [];

/** `perf` records for as long as its command runs, which is from the echo of our line until we close its input. */
async function record(pids, file, work) {
  const sampling = ["--event", "cpu-clock", "--freq", SAMPLES_A_SECOND, "--no-buildid", "--no-buildid-cache"];
  const command = ["record", "--quiet", ...sampling, "--pid", pids.join(), "--output", file, "--", "cat"];
  const perf = spawn("perf", command.map(String), { stdio: ["pipe", "pipe", "inherit"] });
  const ended = once(perf, "close");
  perf.stdin.write("\n");
  await Promise.race([once(perf.stdout, "data"), ended.then(() => assert.fail("perf could not record"))]);
  // It spins once a watched thread has ended, which would take a core. So it runs only to empty the kernel's buffer.
  let pause;
  perf.kill("SIGSTOP");
  const draining = setInterval(() => {
    perf.kill("SIGCONT");
    pause = setTimeout(() => perf.kill("SIGSTOP"), DRAIN_MS);
  }, DRAIN_EVERY_MS);
  const thaw = () => perf.kill("SIGCONT");
  process.on("exit", thaw);
  try {
    return await work();
  } finally {
    clearInterval(draining);
    clearTimeout(pause);
    process.off("exit", thaw);
    thaw();
    perf.stdin.end();
    await ended;
  }
}

/** How many samples each symbol has, with its file in brackets. Those of this process do not count. */
async function countSamples(file) {
  const command = ["script", "--input", file, "--fields", "pid,ip,sym,dso"];
  const script = spawn("perf", command, { stdio: ["ignore", "pipe", "inherit"] });
  const [ended, counts] = [once(script, "close"), new Map()];
  for await (const line of createInterface({ input: script.stdout })) {
    const [, pid, symbol] = /^\s*(\S+)\s+\w+ (.*)/.exec(line);
    if (Number(pid) !== process.pid) counts.set(symbol, (counts.get(symbol) ?? 0) + 1);
  }
  assert.equal((await ended)[0], 0, "perf could not read its record");
  return [...counts].sort(([, one], [, other]) => other - one);
}

/**
 * Gives what `work` gives, and with `options.profile` keeps a profile of it.
 * @param {object | object[]} servers each with a `process`. Ours, `{ process }`, stands for the programs that `work` starts.
 */
export async function profiled(options, title, servers, work) {
  if (!options.profile) return work();
  const file = join(tmpdir(), "perf.data");
  try {
    const result = await record([servers].flat().map((server) => server.process.pid), file, work);
    profiles.push({ title, counts: await countSamples(file) });
    return result;
  } finally {
    await rm(file, { force: true });
  }
}

const sum = (counts) => counts.reduce((all, [, count]) => all + count, 0);
const kindOf = (symbol) => Object.keys(KINDS).find((kind) => KINDS[kind].test(symbol.replace(/\(\/.*\)$/, "()")));
const nameOf = (symbol) => symbol.replace(/^\[unknown\]|\s\([^(]*\)$/, "").trim().slice(0, SYMBOL_CHARS);

/** Prints the profiles that were kept since the last call, but for those that are too short to tell anything. */
export function printProfiles() {
  const telling = profiles.splice(0).filter(({ counts }) => sum(counts) >= FEWEST_SAMPLES);
  if (telling.length === 0) return;
  heading("Profile", "Seconds of processor", ...Object.keys(KINDS));
  for (const { title, counts } of telling) {
    const share = (kind) => `${whole((100 * sum(counts.filter(([symbol]) => kindOf(symbol) === kind))) / sum(counts))}%`;
    row(title, tenths(sum(counts) / SAMPLES_A_SECOND), ...Object.keys(KINDS).map(share));
  }
  heading("Profile", "Hottest symbols");
  for (const { title, counts } of telling) {
    const show = ([symbol, count]) => `${tenths((100 * count) / sum(counts))}% \`${nameOf(symbol)}\``;
    row(title, counts.slice(0, HOTTEST).map(show).join(", "));
  }
}
