// The two servers under test, in one shape.
import { createRequire } from "node:module";
import { join } from "node:path";

import { ACME } from "../interop/frame/acme.js";
import { Annalist } from "../interop/frame/annalist.js";
import { eventually, Process } from "../interop/frame/process.js";

const LAG_POLL_MS = 5;

const { version } = createRequire(import.meta.url)("oidc-provider/package.json");
export const PEER = `oidc-provider ${version} in memory, on Node ${process.versions.node}`;

export async function startAnnalist(launcher, { binary, postgres = null }) {
  const server = await Annalist.start({ realms: [ACME], launcher, postgres, ...(binary && { binary }) });
  const isLevel = async () => (await server.metric("annalist_projection_lag")) === 0;
  return {
    name: "Annalist",
    issuer: server.issuer("acme"),
    process: server.process,
    catchUp: () => eventually("the projections have caught up", isLevel, LAG_POLL_MS),
    stop: () => server.stop(),
  };
}

export async function startPeer(launcher) {
  const command = [...launcher, process.execPath, join(import.meta.dirname, "peer.js")];
  const peer = new Process(command, { PATH: process.env.PATH, NODE_ENV: "production" });
  const [, issuer] = await peer.ready(() => /^issuer (\S+)\n/m.exec(peer.output));
  return { name: "peer", issuer: new URL(issuer), process: peer, catchUp: () => {}, stop: () => peer.stop() };
}
