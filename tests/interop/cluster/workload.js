// Clients that sign in, redeem, race each other, revoke and look, and write down every call for the checker.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

import { ALICE, BATCH, JURI, WEB } from "../frame/acme.js";
import { Visitor } from "../frame/visitor.js";
import { post } from "./wire.js";

const WORKERS = 12;
/** Workers share this many of the newest grants, so that they get in each other's way. */
const RECENT = 40;
const PAUSE_AFTER_FAILURE_MS = 100;
const VERIFIER = "a-verifier-that-is-long-enough-for-rfc-7636-0123456789";
const REDIRECT = { redirect_uri: WEB.redirect_uris[0] };

/** Choices that follow from a seed alone. */
export class Dice {
  #seed;
  #rolls = 0;

  constructor(seed) {
    this.#seed = seed;
  }

  below(count) {
    return createHash("sha256").update(`${this.#seed}/${this.#rolls++}`).digest().readUInt32BE() % count;
  }

  pick(items) {
    return items[this.below(items.length || 1)];
  }
}

export function authorizationUrl(base) {
  const code_challenge = createHash("sha256").update(VERIFIER).digest("base64url");
  const fixed = { response_type: "code", scope: "openid", code_challenge_method: "S256", client_id: WEB.client_id };
  return `${base}/realms/acme/authorize?${new URLSearchParams({ ...fixed, ...REDIRECT, code_challenge })}`;
}

export const redemption = (code) => ({ grant_type: "authorization_code", code, code_verifier: VERIFIER, ...REDIRECT });

export class Workload {
  calls = [];
  /** Each is `{client, answers}`, with the token responses of one grant. */
  #grants = [];
  #url;
  #isRunning = true;
  #workers;

  constructor(url, seed) {
    this.#url = url;
    const work = (_, index) => this.#work(new Dice(`${seed}/${index}`));
    this.#workers = Promise.all(Array.from({ length: WORKERS }, work));
  }

  stop() {
    this.#isRunning = false;
    return this.#workers;
  }

  /** How many calls that began after a time were answered with a token. */
  issuedSince(time) {
    return this.calls.filter(({ began, body }) => began > time && body.access_token).length;
  }

  async #work(dice) {
    const worker = { dice, visitor: new Visitor(this.#url), user: dice.pick([ALICE, JURI]) };
    const steps = [this.#grant, this.#signIn, this.#signIn, this.#refresh, this.#refresh, this.#revoke, this.#look];
    while (this.#isRunning) await dice.pick(steps).call(this, worker, dice.pick(this.#grants));
  }

  async #record(op, token, send) {
    const began = performance.now();
    const { status, body } = await send();
    this.calls.push({ op, token, began, ended: performance.now(), status, body });
    if (status === 0 || status > 500) await sleep(PAUSE_AFTER_FAILURE_MS);
    return status === 200 ? body : undefined;
  }

  #post(op, token, ...request) {
    return this.#record(op, token, () => post(this.#url, ...request));
  }

  #keep(client, answers) {
    if (answers.length > 0) this.#grants = [...this.#grants.slice(1 - RECENT), { client, answers }];
  }

  /** One time in four, several nodes get the same request at once. */
  async #race(dice, op, token, form) {
    const rivals = Array.from({ length: dice.below(4) ? 1 : 3 }, () => this.#post(op, token, "token", WEB, form));
    return (await Promise.all(rivals)).filter(Boolean);
  }

  async #grant() {
    const answer = await this.#post("grant", undefined, "token", BATCH, { grant_type: "client_credentials" });
    this.#keep(BATCH, answer ? [answer] : []);
  }

  async #signIn(worker) {
    if (worker.dice.below(25) === 0) worker.visitor = new Visitor(this.#url);
    const { dice, visitor, user } = worker;
    const answer = await this.#record("authorize", undefined, async () => {
      const page = await visitor.approve(await visitor.open(authorizationUrl(this.#url)), user);
      const code = page.url.searchParams.get("code");
      if (code) return { status: 200, body: { code } };
      const isOutage = page.url.searchParams.get("error") === "temporarily_unavailable";
      // A page that ends a sign-in is never a success, whatever its status.
      return { status: isOutage ? 503 : page.status > 500 ? page.status : 400, body: page.toString() };
    });
    if (answer) this.#keep(WEB, await this.#race(dice, "redeem", answer.code, redemption(answer.code)));
  }

  /** Now and then it presents a token that is spent. */
  async #refresh({ dice }, grant) {
    const [isReplay, any] = [dice.below(8) === 0, dice.pick(grant?.answers ?? [])];
    if (grant?.client !== WEB) return;
    const { refresh_token } = isReplay ? any : grant.answers.at(-1);
    const form = { grant_type: "refresh_token", refresh_token };
    grant.answers.push(...(await this.#race(dice, "refresh", refresh_token, form)));
  }

  /** The looks before it put the grant in the nodes' caches, and those after it would find one that is stale. */
  async #revoke({ dice }, grant) {
    const isWhole = dice.below(2) === 0;
    if (!grant) return;
    const { access_token, refresh_token } = grant.answers.at(-1);
    const [op, token] = isWhole && refresh_token ? ["revoke_refresh", refresh_token] : ["revoke_access", access_token];
    const lookEverywhere = () => Promise.all([1, 2, 3].map(() => this.#introspect(grant.client, access_token)));
    await lookEverywhere();
    await this.#post(op, token, "revoke", grant.client, { token });
    await lookEverywhere();
  }

  async #look({ dice }, grant) {
    const answer = dice.pick(grant?.answers ?? []);
    if (answer) await this.#introspect(grant.client, answer.access_token);
  }

  #introspect(client, token) {
    return this.#post("introspect", token, "introspect", client, { token });
  }
}
