import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:https";
import { test } from "node:test";

import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";

import { makeCertificate } from "../interop/frame/feed.js";
import { eventually } from "../interop/frame/process.js";
import { register, signIn } from "../interop/frame/relying-party.js";
import { Visitor } from "../interop/frame/visitor.js";
import { Recipe } from "./recipe.js";

const metadataOf = ({ reader }) => ({
  client_name: "Desk assistant",
  redirect_uris: [`http://127.0.0.1:${reader.ports[3100]}/callback`],
  grant_types: ["authorization_code", "refresh_token"],
  token_endpoint_auth_method: "none",
});

/** Like the page's client, but it lives on, so that a test can have it refresh and ask for more. */
class Assistant {
  kept = {};
  #recipe;
  #username;
  #provider;
  #visitor;

  constructor(recipe, username, clientMetadataUrl) {
    this.#recipe = recipe;
    this.#username = username;
    this.#visitor = new Visitor(recipe.reader.url(8080));
    this.#provider = {
      redirectUrl: metadataOf(recipe).redirect_uris[0],
      clientMetadata: metadataOf(recipe),
      clientMetadataUrl,
      redirectToAuthorization: (url) => void (this.kept.request = url),
    };
    for (const name of ["clientInformation", "tokens", "codeVerifier", "discoveryState"]) {
      this.#provider[name] = () => this.kept[name];
      this.#provider[`save${name[0].toUpperCase()}${name.slice(1)}`] = (value) => void (this.kept[name] = value);
    }
  }

  #transport() {
    const url = new URL(this.#recipe.reader.url(3000, "/mcp"));
    return new StreamableHTTPClientTransport(url, { authProvider: this.#provider });
  }

  /** Calls a tool with the tokens that it has, or can refresh. */
  async call(name) {
    const client = new Client({ name: "assistant", version: "1.0.0" }, { versionNegotiation: { mode: "auto" } });
    try {
      await client.connect(this.#transport());
      return (await client.callTool({ name })).content.map(({ text }) => text);
    } finally {
      await client.close();
    }
  }

  /** Calls a tool that it has no token for, so the person is sent to Annalist once. */
  async signInAndCall(name) {
    await assert.rejects(this.call(name), UnauthorizedError);
    const callback = await this.#visitor.authorize(this.kept.request, this.#recipe.login(this.#username));
    await this.#transport().finishAuth(callback.searchParams);
    return this.call(name);
  }
}

async function checkFlows(t, recipe, clientMetadataUrl) {
  const [alice, bob, carol] = ["alice", "bob", "carol"].map((name) => new Assistant(recipe, name, clientMetadataUrl));

  await t.test("the page's client prints the notes", async () => {
    const command = `env CLIENT_METADATA_URL=${clientMetadataUrl ?? ""} node assistant.mjs`;
    const program = await recipe.reader.leaveRunning(command, "Open …");
    const request = new URL(program.output.match(/http:\S+/)[0]);
    assert.equal(URL.canParse(request.searchParams.get("client_id")), Boolean(clientMetadataUrl));
    const callback = await new Visitor(request).authorize(request, recipe.login("bob"));
    await fetch(callback);
    await eventually("the notes are printed", () => program.output.endsWith("\nCount the till\nWater the plants\n"));
  });
  await t.test("bob's client finds Annalist, and reads", async () => {
    assert.deepEqual(await bob.signInAndCall("list_notes"), ["Count the till", "Water the plants"]);
    const { searchParams } = bob.kept.request;
    assert.equal(searchParams.get("code_challenge_method"), "S256");
    assert.equal(searchParams.get("resource"), recipe.reader.url(3000, "/mcp"));
    if (clientMetadataUrl) assert.equal(searchParams.get("client_id"), clientMetadataUrl);
    else assert.ok(bob.kept.clientInformation.client_id_issued_at);
  });
  await t.test("it refreshes a revoked access token, and the refresh token rotates", async () => {
    const before = bob.kept.tokens;
    const body = new URLSearchParams({ token: before.access_token, client_id: bob.kept.clientInformation.client_id });
    await fetch(bob.kept.discoveryState.authorizationServerMetadata.revocation_endpoint, { method: "POST", body });
    assert.equal((await bob.call("list_notes")).length, 2);
    assert.notEqual(bob.kept.tokens.access_token, before.access_token);
    assert.notEqual(bob.kept.tokens.refresh_token, before.refresh_token);
  });
  await t.test("bob asks for the right to delete, and does not get it", async () => {
    await assert.rejects(bob.signInAndCall("delete_note"), UnauthorizedError);
    assert.match(bob.kept.request.searchParams.get("scope"), /notes\.admin/);
    assert.doesNotMatch(bob.kept.tokens.scope, /notes\.admin/);
    assert.equal((await bob.call("list_notes")).length, 2);
  });
  await t.test("alice asks for it, and deletes", async () => {
    await alice.signInAndCall("list_notes");
    assert.deepEqual(await alice.signInAndCall("delete_note"), ["Count the till"]);
  });
  await t.test("carol is refused", async () => {
    await assert.rejects(carol.signInAndCall("list_notes"), { code: "access_denied" });
    assert.equal(carol.kept.tokens, undefined);
  });
  await t.test("a change of groups counts at once, and so does a containment", async () => {
    await recipe.handOver();
    await assert.rejects(alice.call("delete_note"), /403 insufficient_scope/);
    assert.deepEqual(await alice.call("list_notes"), ["Water the plants"]);
    await recipe.reader.run("annalist contain user alice --realm acme --reason test");
    await assert.rejects(alice.call("list_notes"), { code: "invalid_grant" });
  });
}

test("MCP, with a client that registers", async (t) => {
  const recipe = await Recipe.follow(t, "mcp", [3000, 3100]);
  await checkFlows(t, recipe);

  await t.test("the server refuses a token that is not meant for it", async () => {
    const config = await register(new URL(recipe.reader.url(8080, "/realms/acme")));
    const { access_token } = await signIn(config, { user: recipe.login("bob") });
    const headers = { authorization: `Bearer ${access_token}` };
    assert.equal((await fetch(recipe.reader.url(3000, "/mcp"), { method: "POST", headers })).status, 401);
  });
  await t.test("a stranger's client gets no token in its own name", async () => {
    const post = async (path, request) => {
      return (await fetch(recipe.reader.url(8080, `/realms/acme${path}`), { method: "POST", ...request })).json();
    };
    const [grant, scope] = ["client_credentials", "notes.read notes.admin"];
    const metadata = { grant_types: [grant], scope, token_endpoint_auth_method: "client_secret_post" };
    const headers = { "content-type": "application/json" };
    let answer = await post("/register", { headers, body: JSON.stringify(metadata) });
    if (answer.client_id) {
      const { client_id, client_secret } = answer;
      const body = new URLSearchParams({ grant_type: grant, scope, client_id, client_secret });
      answer = await post("/token", { body });
    }
    const refusals = ["invalid_client_metadata", "unauthorized_client", "invalid_scope"];
    assert.ok(refusals.includes(answer.error), JSON.stringify(answer));
  });
});

test("MCP, with a client that has a metadata document", async (t) => {
  const certificate = await makeCertificate();
  t.after(certificate.remove);
  const [key, cert] = await Promise.all([readFile(certificate.key), readFile(certificate.cert)]);
  const site = createServer({ key, cert }, (request, response) => {
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ ...metadataOf(recipe), client_id: clientId }));
  });
  await once(site.listen(0, "127.0.0.1"), "listening");
  t.after(() => site.close().closeAllConnections());
  const clientId = `https://127.0.0.1:${site.address().port}/client.json`;

  // A real client's document is at a public address, with a certificate that the system trusts.
  const recipe = await Recipe.follow(t, "mcp", [3000, 3100], ({ env }) => {
    Object.assign(env, { ANNALIST_ALLOW_OUTBOUND: "127.0.0.1", SSL_CERT_FILE: certificate.cert });
  });
  await checkFlows(t, recipe, clientId);
});
