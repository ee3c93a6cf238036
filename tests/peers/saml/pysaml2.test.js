// pysaml2 as the application. It also holds the metadata and each message to the specification's schemas.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";

import { freePort, Process } from "../../interop/frame/process.js";
import { checkApplication } from "../../interop/frame/saml/stories.js";
import { keyPair } from "../../interop/frame/saml/xml.js";
import { INSTALLED } from "../recipe.js";

async function start(t, idp, binding) {
  const [port, folder, keys] = [await freePort(), await mkdtemp(join(tmpdir(), "pysaml2-")), keyPair()];
  const files = { "idp.xml": idp, "key.pem": keys.key, "certificate.pem": keys.certificate };
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);
  const command = [join(INSTALLED, "pysaml2/bin/python"), join(import.meta.dirname, "application.py")];
  const python = new Process([...command, port, folder, binding], { PATH: process.env.PATH, TMPDIR: folder });
  t.after(async () => {
    await python.stop();
    await rm(folder, { recursive: true });
  });
  await python.ready(() => python.output.includes("listening"));
  const url = `http://127.0.0.1:${port}`;
  const entityId = `${url}/saml/metadata`;
  return {
    url,
    entityId,
    keys,
    metadata: await (await fetch(entityId)).text(),
    who: async (visitor) => JSON.parse((await visitor.open(url)).document.rawText),
    get log() {
      return python.output;
    },
  };
}

for (const binding of ["Redirect", "POST"]) {
  test(`pysaml2 by ${binding}`, (t) => checkApplication(t, (idp) => start(t, idp, binding)));
}
