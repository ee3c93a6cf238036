// Starts oidc-provider, with its store in memory.
import { createRequire } from "node:module";
import { join } from "node:path";

import { Process } from "../../interop/frame/process.js";
import { discovered } from "../providers.js";

const { version } = createRequire(import.meta.url)("oidc-provider/package.json");
const SERVER = join(import.meta.dirname, "oidc-provider-server.js");
/** More than a person's session, grant and tokens take in any run. */
const ENTRIES_PER_PERSON = 1000;

export async function startOidcProvider(launcher, { people }) {
  const command = [...launcher, process.execPath, SERVER, ...(people ? [`${people * ENTRIES_PER_PERSON}`] : [])];
  const peer = new Process(command, { PATH: process.env.PATH, NODE_ENV: "production" });
  const [, issuer] = await peer.ready(() => /^issuer (\S+)\n/m.exec(peer.output));
  return {
    ...(await discovered(new URL(issuer))),
    name: `oidc-provider ${version} on Node ${process.versions.node}`,
    warmUp: { leastSeconds: 12 },
    signal: (name) => peer.signal(name),
    stop: () => peer.stop(),
  };
}
