// A person's browser and their applications' calls, for any provider. Each step checks its answer.
import { createHash } from "node:crypto";

import { basic, IDENTITY } from "./clients.js";

const VERIFIER = "a-verifier-that-is-long-enough-for-rfc-7636-0123456789";
const CHALLENGE = createHash("sha256").update(VERIFIER).digest("base64url");

export function expect(answer, holds) {
  if (!holds) throw new Error(`a wrong answer:\n${answer.head}\n${answer.body}`);
}

const location = (answer) => /\r\nlocation: (\S+)/i.exec(answer.head)?.[1];

export class Person {
  #paths;
  #origin;
  #cookies = new Map();
  /** The connection that the next steps use. */
  connection;

  /**
   * @param {object} paths the provider's endpoints
   * @param {string} origin header lines that say where the person is
   */
  constructor(paths, connection, origin = "") {
    this.#paths = paths;
    this.#origin = origin;
    this.connection = connection;
  }

  async #visit(path, form) {
    const cookie = [...this.#cookies].map((pair) => pair.join("=")).join("; ");
    const answer = await this.connection.send(path, `${this.#origin}cookie: ${cookie}\r\n`, form);
    for (const [, name, value] of answer.head.matchAll(/\r\nset-cookie: ([^=]+)=([^;]*)/gi)) {
      if (value) this.#cookies.set(name, value);
      else this.#cookies.delete(name);
    }
    return answer;
  }

  #authorize(client, scope) {
    const own = `client_id=${client.client_id}&redirect_uri=${client.redirect_uris[0]}&scope=${scope.replaceAll(" ", "+")}`;
    const fixed = `response_type=code&state=s&nonce=n&code_challenge=${CHALLENGE}&code_challenge_method=S256`;
    return this.#visit(`${this.#paths.authorization}?${own}&${fixed}`);
  }

  static #code(answer, client) {
    const code = location(answer)?.startsWith(client.redirect_uris[0]) && /[?&]code=([^&]+)/.exec(location(answer))?.[1];
    expect(answer, code);
    return code;
  }

  #fillIn(page, { username, password }) {
    const action = /<form [^>]*action="(?:http:\/\/[^/]+)?([^"]+)"/.exec(page.body)?.[1].replaceAll("&amp;", "&");
    const request = /name="request" value="([^"]+)"/.exec(page.body)?.[1];
    expect(page, page.status === 200 && page.body.includes('name="password"'));
    const form = new URLSearchParams({ ...(request && { request }), username, password });
    return this.#visit(this.#paths.signIn ?? action, `${form}`);
  }

  /** Gives the page at a path, or with a `user` the one that follows their password. */
  async open(path, user) {
    const page = await this.#visit(path);
    return user ? this.#fillIn(page, user) : page;
  }

  async submitPassword(client, user, scope = IDENTITY) {
    return this.#fillIn(await this.#authorize(client, scope), user);
  }

  /** Gives a code. `oidc-provider` has no passwords: it lets anyone in, after two redirects. */
  async signIn(client, user, scope = IDENTITY) {
    let answer = await this.#authorize(client, scope);
    if (!location(answer)?.startsWith("/interaction/")) return Person.#code(await this.#fillIn(answer, user), client);
    for (const step of [`?user=${user.username}`, ""]) {
      answer = await this.#visit(new URL(location(answer), "http://peer").pathname + step);
    }
    return Person.#code(answer, client);
  }

  async singleSignOn(client, scope = IDENTITY) {
    return Person.#code(await this.#authorize(client, scope), client);
  }

  async #tokens(client, form) {
    const answer = await this.connection.send(this.#paths.token, `authorization: ${basic(client)}\r\n`, form);
    const tokens = answer.status === 200 && JSON.parse(answer.body);
    expect(answer, tokens && tokens.access_token && tokens.id_token?.startsWith("eyJ") && tokens.refresh_token);
    return tokens;
  }

  redeem(client, code) {
    const binding = `redirect_uri=${client.redirect_uris[0]}&code_verifier=${VERIFIER}`;
    return this.#tokens(client, `grant_type=authorization_code&code=${code}&${binding}`);
  }

  async refresh(client, { refresh_token }) {
    const tokens = await this.#tokens(client, `grant_type=refresh_token&refresh_token=${refresh_token}`);
    if (tokens.refresh_token === refresh_token) throw new Error("a refresh token did not rotate");
    return tokens;
  }
}
