// Sign-ins to SAML applications, with Annalist as the identity provider.
import assert from "node:assert/strict";
import { deflateRawSync } from "node:zlib";

import { SAML } from "@node-saml/node-saml";

import { certificates } from "../../interop/frame/saml/xml.js";
import { account, claimsOf } from "../people.js";
import { expect, Person } from "../person.js";
import { onServerCore, orStop, startWithPeople } from "../providers.js";
import { range, ratesAt, sideBySide } from "../sizes.js";
import { signedIn } from "../workloads.js";

const URN = "urn:oasis:names:tc:SAML:2.0";
const entityOf = (application) => `https://saml-${application}.example`;
let requests = 0;

export function addSamlApplication(server, application) {
  const client_id = entityOf(application);
  const settings = { protocol: "saml", redirect_uris: [`${client_id}/acs`], name_id_format: "email", trusted: true };
  return server.admin("POST", "/realms/acme/clients", { client_id, ...settings });
}

/** Sends an `AuthnRequest` by redirect. Without a `user` to sign in as, the person must have a session. */
export async function enterBySaml({ issuer }, person, application, user) {
  const id = `_${requests++}`;
  const request = `<AuthnRequest xmlns="${URN}:protocol" ID="${id}" Version="2.0" IssueInstant="${new Date().toISOString()}">
    <Issuer xmlns="${URN}:assertion">${entityOf(application)}</Issuer></AuthnRequest>`;
  const query = new URLSearchParams({ SAMLRequest: deflateRawSync(request, { level: 1 }).toString("base64") });
  const page = await person.open(`${issuer.pathname}/saml/sso?${query}`, user);
  const SAMLResponse = /name="SAMLResponse" value="([^"]+)"/.exec(page.body)?.[1].replaceAll("&#x2f;", "/") ?? "";
  const xml = Buffer.from(SAMLResponse, "base64").toString();
  expect(page, xml.includes(`${URN}:status:Success`) && xml.includes(`InResponseTo="${id}"`));
  return { SAMLResponse, application };
}

/** `node-saml` checks both signatures, the audience and the times. */
async function verify({ issuer }, { SAMLResponse, application, number }) {
  const idpCert = certificates(await (await fetch(`${issuer}/saml/metadata`)).text());
  const library = new SAML({ issuer: entityOf(application), callbackUrl: `${entityOf(application)}/acs`, idpCert });
  const { profile } = await library.validatePostResponseAsync({ SAMLResponse });
  assert.equal(profile.nameID, claimsOf(number).email);
}

/** The applications take turns. */
async function enter(provider, person, number, user) {
  return { ...(await enterBySaml(provider, person, requests % provider.size, user)), number };
}

const WORKLOADS = [
  {
    title: "SAML single sign-ons",
    async load(provider) {
      const people = await signedIn(provider);
      const step = (connection, number) => enter(provider, Object.assign(people[number].person, { connection }), number);
      return { url: provider.issuer, step };
    },
    verify,
  },
  {
    title: "SAML sign-ins with a password",
    load: (provider) => ({
      url: provider.issuer,
      step: (connection, number) => enter(provider, new Person(provider.paths, connection), number, account(number)),
    }),
    verify,
  },
];

export const saml = {
  unit: "SAML applications",
  sizes: [30, 300],
  trial: [1, 10],
  measure(sizes, report, options) {
    const start = async (size) => {
      const provider = await startWithPeople(onServerCore(options), options);
      await orStop(provider.stop, async () => {
        for (const application of range(size)) await addSamlApplication(provider.server, application);
      });
      return { ...provider, size };
    };
    return sideBySide(sizes, start, options, async (providers) => {
      for (const workload of WORKLOADS) report(`${workload.title} a second`, ...(await ratesAt(workload, providers, options)));
    });
  },
};
