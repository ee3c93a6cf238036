// Apache's mod_auth_mellon as the application, with the metadata that it publishes itself.
import { test } from "node:test";

import { parse } from "node-html-parser";

import { Apache } from "../../interop/frame/apache.js";
import { checkApplication } from "../../interop/frame/saml/stories.js";
import { keyPair, withBinding } from "../../interop/frame/saml/xml.js";

const ATTRIBUTES = ["email", "name", "groups", "policy"];

async function start(t, idp, binding) {
  const [apache, keys] = [await Apache.create(), keyPair()];
  t.after(() => apache.stop());
  const directives = `
    MellonLockFile mellon.lock
    <Location />
      MellonEnable info
      MellonEndpointPath /saml
      MellonVariable ${new URL(apache.url).port}
      MellonSPPrivateKeyFile key.pem
      MellonSPCertFile certificate.pem
      MellonIdPMetadataFile "\${FOLDER}/idp.xml"
      MellonMergeEnvVars On "|"
      ${["NAME_ID", ...ATTRIBUTES].map((name) => `Header always set ${name} %{MELLON_${name}}e env=MELLON_${name}`).join("\n")}
    </Location>
  `;
  // It signs in by POST only if there is no other way, and signs out by Redirect alone.
  const metadata = withBinding(idp, "SingleSignOnService", binding);
  const files = { "idp.xml": metadata, "key.pem": keys.key, "certificate.pem": keys.certificate, page: "A page" };
  await apache.serveWith("auth_mellon", directives, files);
  const entityId = `${apache.url}/saml/metadata`;
  return {
    url: apache.url,
    entityId,
    keys,
    metadata: await (await fetch(entityId)).text(),
    async who(visitor) {
      const { headers } = await visitor.open(`${apache.url}/page`);
      // It hands each value on as XML, with its entities.
      const values = (name) => parse(Buffer.from(headers[name], "latin1").toString()).text.split("|");
      const attributes = Object.fromEntries(ATTRIBUTES.filter((name) => headers[name]).map((name) => [name, values(name)]));
      return headers.name_id ? { nameId: headers.name_id, attributes } : null;
    },
    get log() {
      return apache.log;
    },
  };
}

for (const binding of ["Redirect", "POST"]) {
  test(`mod_auth_mellon by ${binding}`, (t) => checkApplication(t, (idp) => start(t, idp, binding), { canForce: false }));
}
