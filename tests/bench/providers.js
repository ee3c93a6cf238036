// The two servers under test, in one shape.
import { createRequire } from "node:module";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { ACME } from "../interop/frame/acme.js";
import { Annalist } from "../interop/frame/annalist.js";
import { Process } from "../interop/frame/process.js";
import { addApplication } from "./clients.js";

const LAG_POLL_MS = 5;

const { version } = createRequire(import.meta.url)("oidc-provider/package.json");
export const PEER = `oidc-provider ${version} in memory, on Node ${process.versions.node}`;

async function pathsOf(issuer) {
  const metadata = await (await fetch(`${issuer.href.replace(/\/$/, "")}/.well-known/openid-configuration`)).json();
  const names = ["authorization", "token", "userinfo", "introspection", "revocation"];
  const known = names.filter((name) => metadata[`${name}_endpoint`]);
  return Object.fromEntries(known.map((name) => [name, new URL(metadata[`${name}_endpoint`]).pathname]));
}

export async function startAnnalist(launcher, { binary, postgres = null, realms = [ACME], flags = [], env }) {
  const options = { realms, flags, env, launcher, postgres, realHashes: true };
  const server = await Annalist.start({ ...options, ...(binary && { binary }) });
  await addApplication(server, {});
  const issuer = server.issuer("acme");
  return {
    name: "Annalist",
    server,
    issuer,
    paths: { ...(await pathsOf(issuer)), signIn: `${issuer.pathname}/signin` },
    signal: (name) => server.process.signal(name),
    async catchUp() {
      while ((await server.metric("annalist_projection_lag")) > 0) await sleep(LAG_POLL_MS);
    },
    stop: () => server.stop(),
  };
}

export async function startPeer(launcher) {
  const command = [...launcher, process.execPath, join(import.meta.dirname, "peer.js")];
  const peer = new Process(command, { PATH: process.env.PATH, NODE_ENV: "production" });
  const issuer = new URL((await peer.ready(() => /^issuer (\S+)\n/m.exec(peer.output)))[1]);
  const paths = await pathsOf(issuer);
  return { name: "peer", issuer, paths, signal: (name) => peer.signal(name), catchUp() {}, stop: () => peer.stop() };
}
