// The example realm of the Okta dialect, on a host of its own as Okta's libraries expect.
import { join } from "node:path";

import { Annalist } from "./annalist.js";

export const JO = { username: "jo@okta.example", password: "a kite above the pier" };
export const JO_ID = "00u1jo2park3AbCdE4f5";

/** Another name for the same listener. Two ports of it are one site, so a browser sends cookies between them. */
export function onLocalhost(url) {
  return url.replace("127.0.0.1", "localhost");
}

/** `settings` are further settings of the realm. */
export async function startOrg(settings) {
  const server = await Annalist.start({ realms: [join(import.meta.dirname, "../../realms/okta.toml")] });
  const orgUrl = onLocalhost(server.url);
  await server.admin("PATCH", "/realms/okta", { url: orgUrl, ...settings });
  return { server, orgUrl, issuer: orgUrl + (settings?.issuer_path ?? "") };
}
