// The server is killed under load, and must come back knowing every token that it answered with.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, BATCH, WEB } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { authorize, discover, signIn } from "../frame/relying-party.js";
import { Visitor } from "../frame/visitor.js";

const CRASHES = 3;
const WORKERS_OF_A_KIND = 8;
const ANSWERS_OF_A_KIND = 40;

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const [web, batch] = await Promise.all([WEB, BATCH].map((client) => discover(server.issuer("acme"), client)));

function isBrokenConnection(error) {
  return (
    /^(ECONNRE(SET|FUSED)|EPIPE|UND_ERR_SOCKET)$/.test(error.code) || (error.cause && isBrokenConnection(error.cause))
  );
}

/** Runs all kinds of work at once, and kills the server as soon as an answer comes that makes enough of each. */
async function crashDuring(kinds) {
  const answers = kinds.map(() => []);
  let killed;
  const work = async (step, kept) => {
    try {
      for (;;) {
        kept.push(await step());
        if (answers.every(({ length }) => length >= ANSWERS_OF_A_KIND)) killed ??= server.kill();
      }
    } catch (error) {
      if (!killed || !isBrokenConnection(error)) throw error;
    }
  };
  await Promise.all(kinds.flatMap((steps, kind) => steps.map((step) => work(step, answers[kind]))));
  assert.equal(await killed, "SIGKILL");
  return answers;
}

const workers = (make) => Promise.all(Array.from({ length: WORKERS_OF_A_KIND }, make));

async function checkEach(answers, check) {
  const queue = answers.values();
  await workers(async () => {
    for (const answer of queue) await check(answer);
  });
}

async function assertActive(config, token) {
  assert.equal((await oidc.tokenIntrospection(config, token)).active, true);
}

test("nothing that was answered is lost to kill -9", async (t) => {
  const visitor = new Visitor(server.url);
  await signIn(web, { visitor });

  const grant = () => oidc.clientCredentialsGrant(batch, { scope: "ledger.read" });
  const redeem = async () => {
    const { callback, checks } = await authorize(web, { visitor, extra: { prompt: "none" } });
    const redemption = () => oidc.authorizationCodeGrant(web, callback, checks);
    return { tokens: await redemption(), repeat: redemption };
  };
  const refresher = async () => {
    let { tokens } = await redeem();
    return async () => {
      const { refresh_token } = tokens;
      const refresh = () => oidc.refreshTokenGrant(web, refresh_token);
      tokens = await refresh();
      return { tokens, repeat: refresh };
    };
  };

  for (let crash = 1; crash <= CRASHES; crash++) {
    const kinds = [await workers(() => grant), await workers(() => redeem), await workers(refresher)];
    const [granted, redeemed, refreshed] = await crashDuring(kinds);
    t.diagnostic(`crash ${crash}: ${granted.length} grants, ${redeemed.length} codes, ${refreshed.length} refreshes`);
    await server.serve();

    await checkEach(granted, (tokens) => assertActive(batch, tokens.access_token));
    await checkEach(redeemed, async ({ tokens }) => {
      await assertActive(web, tokens.access_token);
      await assertActive(web, tokens.refresh_token);
    });
    await checkEach(refreshed, async ({ tokens }) => {
      await assertActive(web, tokens.access_token);
      // This one is spent, or may be by a refresh that was under way, so it is a trace that must know it.
      const trace = await server.admin("POST", "/realms/acme/trace", { token: tokens.refresh_token, limit: 1 });
      assert.equal(trace.client_id, WEB.client_id);
    });
    // What was spent just before the crash stays spent.
    await assert.rejects(redeemed.at(-1).repeat(), { error: "invalid_grant" });
    await assert.rejects(refreshed.at(-1).repeat(), { error: "invalid_grant" });
    await server.cli("verify");
  }
});
