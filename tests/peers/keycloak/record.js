// The time before the move: Keycloak is filled, used and exported.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";

import { freePort } from "../../interop/frame/process.js";
import { code } from "../../interop/frame/totp.js";
import { Client } from "./client.js";
import { registerPasskey, usePasskey } from "./passkey.js";
import { fill, REALM } from "./realm.js";
import { Keycloak } from "./server.js";
import { serveSpa } from "./spa.js";
import { DIFFERENT, USES } from "./uses.js";

function base32(text) {
  const bits = [...Buffer.from(text)].map((byte) => byte.toString(2).padStart(8, "0")).join("");
  return bits.replace(/.{5}/g, (five) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"[parseInt(five, 2)]);
}

async function enrolApp(issuer) {
  const { visitor, page } = await new Client(issuer, "web").signIn("totp");
  const seed = base32(page.document.querySelector("[name=totpSecret]").attrs.value);
  const next = await visitor.submit(page, { totp: code(seed), userLabel: "Phone" });
  assert.ok(next.url.searchParams.has("code"), String(next));
  return seed;
}

async function enrolPasskey(browser, origin, server) {
  const stop = await serveSpa(origin, server);
  try {
    const made = await registerPasskey(browser, origin);
    const used = await usePasskey(browser, origin, made.credential);
    assert.equal(used.username, "passkey");
    return used.credential;
  } finally {
    stop();
  }
}

async function fillAndUse(keycloak, browser) {
  const issuer = keycloak.issuer(REALM);
  const origins = { spa: `http://localhost:${await freePort()}`, proxy: `http://localhost:${await freePort()}` };
  await fill(keycloak, origins);
  const seeds = { totp: await enrolApp(issuer) };
  const seen = {};
  for (const { label, run } of [...USES, ...Object.values(DIFFERENT)]) seen[label] = await run(issuer, seeds);
  const passkey = await enrolPasskey(browser, origins.spa, keycloak.url);
  const idToken = (await new Client(issuer, "web").enter("alice")).tokens.id_token;
  const discovery = await (await fetch(`${issuer}/.well-known/openid-configuration`)).json();
  const jwks = await (await fetch(discovery.jwks_uri)).json();
  return { url: keycloak.url, issuer, origins, seeds, passkey, idToken, discovery, jwks, seen };
}

/** Leaves `export/` and `record.json` in the folder, unless they are there, and gives the record. */
export async function record(folder, browser) {
  const file = join(folder, "record.json");
  if (!existsSync(file)) {
    await mkdir(folder, { recursive: true });
    const keycloak = await Keycloak.start();
    try {
      const made = await fillAndUse(keycloak, browser);
      await keycloak.export(REALM, join(folder, "export"));
      await writeFile(file, JSON.stringify(made, null, 2));
    } finally {
      await keycloak.remove();
    }
  }
  return JSON.parse(await readFile(file, "utf8"));
}
