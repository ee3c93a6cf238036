// A single-page application with keycloak-js as npm has it.
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { dirname } from "node:path";

import express from "express";

import { REALM } from "./realm.js";

const LIBRARY = dirname(createRequire(import.meta.url).resolve("keycloak-js"));
const html = (script) => `<!doctype html><link rel="icon" href="data:,"><body><script type="module">${script}</script>`;

/** Gives a function that stops it. */
export async function serveSpa(origin, server) {
  const index = html(`
    import Keycloak from "/lib/keycloak.js";
    const id = "who";
    window.keycloak = new Keycloak(${JSON.stringify({ url: server, realm: REALM, clientId: "spa" })});
    keycloak.init({ onLoad: "check-sso", silentCheckSsoRedirectUri: location.origin + "/silent.html" }).then(
      (authenticated) => (authenticated ? keycloak.tokenParsed.preferred_username : "nobody"),
      (error) => "failed: " + (error?.message ?? JSON.stringify(error)),
    ).then((textContent) => document.body.append(Object.assign(document.createElement("p"), { id, textContent })));
  `);
  const app = express()
    .use("/lib", express.static(LIBRARY))
    .get("/", (_, response) => response.send(index))
    .get("/silent.html", (_, response) => response.send(html("parent.postMessage(location.href, location.origin)")));
  const listener = createServer(app).listen(new URL(origin).port, "127.0.0.1");
  await once(listener, "listening");
  return () => listener.close().closeAllConnections();
}

export const who = (page) => page.textContent("#who");

/** Calls a method of keycloak-js that leaves the page, and waits for the next one. */
export async function leaveBy(page, method) {
  await who(page);
  await Promise.all([page.waitForEvent("load"), page.evaluate(`void keycloak.${method}()`)]);
}
