// An application on @node-saml/node-saml, with every check of the library's turned on.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

import { SAML } from "@node-saml/node-saml";

import { certificates, endpoint, keyPair, only } from "./xml.js";

export class NodeSaml {
  log = "";
  #options;
  #binding;
  #sessions = new Map();
  #server = createServer(async (request, response) => {
    try {
      await this.#route(request, response);
    } catch (error) {
      this.log += `${error.message}\n`;
      response.writeHead(403).end(error.message);
    }
  });

  /**
   * @param {string} idp the identity provider's metadata
   * @param {object} [how] the `binding` of its requests, the `host` in its URL, and options of the library's
   */
  static async start(idp, { binding = "Redirect", host = "127.0.0.1", ...options } = {}) {
    const app = new NodeSaml();
    await once(app.#server.listen(0, "127.0.0.1"), "listening");
    app.url = `http://${host}:${app.#server.address().port}`;
    app.entityId = `${app.url}/saml/metadata`;
    app.keys = keyPair();
    app.#binding = binding;
    app.#options = {
      issuer: app.entityId,
      callbackUrl: `${app.url}/saml/postResponse`,
      logoutCallbackUrl: `${app.url}/saml/logout`,
      entryPoint: endpoint(idp, "SingleSignOnService", binding),
      logoutUrl: endpoint(idp, "SingleLogoutService", "Redirect"),
      idpIssuer: only(idp, "EntityDescriptor").getAttribute("entityID"),
      idpCert: certificates(idp),
      privateKey: app.keys.key,
      decryptionPvk: app.keys.key,
      signatureAlgorithm: "sha256",
      digestAlgorithm: "sha256",
      validateInResponseTo: "ifPresent",
      rejectReplayedAssertions: true,
      ...options,
    };
    const saml = new SAML(app.#options);
    app.#options.cacheProvider = saml.cacheProvider;
    app.metadata = saml.generateServiceProviderMetadata(app.keys.certificate, app.keys.certificate);
    return app;
  }

  /** Changes options of the library's, and leaves `metadata` as it was. */
  reconfigure(options) {
    Object.assign(this.#options, options);
  }

  async #route(request, response) {
    const url = new URL(request.url, this.url);
    const query = Object.fromEntries(url.searchParams);
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    const cookie = `session-${url.port}`;
    const session = request.headers.cookie?.match(`${cookie}=([\\w-]+)`)?.[1];
    const redirect = (location) => response.writeHead(303, { location }).end();
    const show = (body) => response.writeHead(200, { "content-type": "text/html; charset=utf-8" }).end(body);
    const saml = new SAML({
      ...this.#options,
      passive: query.IsPassive === "true",
      forceAuthn: query.ForceAuthn === "true",
      ...(query.AuthnContext && { authnContext: [query.AuthnContext] }),
    });

    if (url.pathname === "/saml/login") {
      if (this.#binding === "POST") return show(await saml.getAuthorizeFormAsync(query.ReturnTo));
      return redirect(await saml.getAuthorizeUrlAsync(query.ReturnTo));
    }
    if (url.pathname === "/saml/postResponse") {
      const { profile } = await saml.validatePostResponseAsync(form);
      if (profile) {
        const id = randomUUID();
        this.#sessions.set(id, profile);
        response.setHeader("set-cookie", `${cookie}=${id}; Path=/; SameSite=Lax`);
      }
      return redirect(form.RelayState ?? "/");
    }
    if (url.pathname === "/saml/logout" && query.ReturnTo) {
      const profile = this.#sessions.get(session);
      this.#sessions.delete(session);
      return redirect(await saml.getLogoutUrlAsync(profile, query.ReturnTo));
    }
    if (url.pathname === "/saml/logout") return redirect(await this.#hearOfLogout(saml, url, form));
    const profile = this.#sessions.get(session);
    const person = profile ? { nameId: profile.nameID, attributes: profile.attributes } : null;
    return show(JSON.stringify(person).replaceAll("<", "\\u003c"));
  }

  /** Takes a LogoutRequest or a LogoutResponse, and says where the browser goes next. */
  async #hearOfLogout(saml, url, form) {
    let message;
    if (form.SAMLRequest) message = await saml.validatePostRequestAsync(form);
    else if (form.SAMLResponse) message = await saml.validatePostResponseAsync(form);
    else message = await saml.validateRedirectAsync(url.search.slice(1));
    const { profile, relayState = form.RelayState } = message;
    if (!profile) return relayState;
    for (const [id, { nameID, sessionIndex }] of this.#sessions) {
      if (nameID === profile.nameID && sessionIndex === profile.sessionIndex) this.#sessions.delete(id);
    }
    return saml.getLogoutResponseUrlAsync(profile, relayState, {}, true);
  }

  /** Whom it has signed in with this browser, or null. */
  async who(visitor) {
    return JSON.parse((await visitor.open(this.url)).document.rawText);
  }

  async stop() {
    this.#server.close().closeAllConnections();
    await once(this.#server, "close");
  }
}
