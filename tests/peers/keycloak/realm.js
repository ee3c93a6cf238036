// Fills Keycloak's realm `corp` through the admin API, as a team would have over the years.

export const REALM = "corp";
export const WILDCARD = "https://wiki.corp.example/pages/*";
export const PAIRWISE_MAPPER = "pairwise subject";

export const login = (username) => ({ username, password: `${username} has a long password` });
export const secret = (client) => `${client}-secret-0123456789abcdef0123456789`;
export const callback = (client) => `https://${client}.corp.example/callback`;

const ACCESS = { "access.token.claim": "true", "introspection.token.claim": "true" };
const EVERYWHERE = { ...ACCESS, "id.token.claim": "true", "userinfo.token.claim": "true" };

function mapper(name, type, config) {
  return { name, protocol: "openid-connect", protocolMapper: `oidc-${type}-mapper`, config };
}

function claim(name, type, config, places = EVERYWHERE) {
  return mapper(name, type, { "claim.name": name, "jsonType.label": "String", ...places, ...config });
}

const attribute = (name, from, config) => claim(name, "usermodel-attribute", { "user.attribute": from, ...config });
const audience = (client) => mapper(`for ${client}`, "audience", { "included.client.audience": client, ...ACCESS });

const SCOPES = {
  org: [attribute("org.department", "department"), claim("tenant", "hardcoded-claim", { "claim.value": "corp" })],
  hr: [
    attribute("employee_number", "employeeNumber", { "jsonType.label": "int" }),
    attribute("contractor", "contractor", { "jsonType.label": "boolean" }),
  ],
};

function clients({ spa, proxy }) {
  const confidential = (clientId, rest) => ({
    clientId,
    secret: secret(clientId),
    redirectUris: [callback(clientId)],
    ...rest,
  });
  const noBrowser = { standardFlowEnabled: false, redirectUris: [] };
  return [
    confidential("api", noBrowser),
    confidential("web", {
      name: "Intranet",
      directAccessGrantsEnabled: true,
      attributes: { "post.logout.redirect.uris": "https://web.corp.example/bye##https://web.corp.example/" },
      protocolMappers: [
        attribute("skills", "skills", { multivalued: "true" }),
        claim("login", "usermodel-property", { "user.attribute": "username" }),
        claim("groups", "group-membership", { "full.path": "true" }),
        claim("teams", "group-membership", { "full.path": "false" }, { "id.token.claim": "true" }),
        claim("roles", "usermodel-realm-role", { multivalued: "true" }),
        claim("rights", "usermodel-client-role", {
          multivalued: "true",
          "usermodel.clientRoleMapping.clientId": "api",
        }),
        audience("api"),
      ],
    }),
    {
      clientId: "spa",
      publicClient: true,
      redirectUris: [`${spa}/`, `${spa}/silent.html`, callback("spa")],
      webOrigins: [spa],
      attributes: { "pkce.code.challenge.method": "S256", "post.logout.redirect.uris": "+" },
    },
    confidential("proxy", { redirectUris: [`${proxy}/oauth2/callback`], protocolMappers: [audience("proxy")] }),
    confidential("batch", { ...noBrowser, serviceAccountsEnabled: true }),
    confidential("narrow", { fullScopeAllowed: false, attributes: { "access.token.lifespan": "120" } }),
    confidential("wiki", { redirectUris: [callback("wiki"), WILDCARD] }),
    confidential("retired", { enabled: false }),
    confidential("partner", { consentRequired: true }),
    confidential("payroll"),
    confidential("survey", {
      protocolMappers: [mapper(PAIRWISE_MAPPER, "sha256-pairwise-sub", { pairwiseSubAlgorithmSalt: "survey-salt" })],
    }),
    { clientId: "https://crm.corp.example/saml", protocol: "saml", redirectUris: ["https://crm.corp.example/acs"] },
  ];
}

/** Each role, with those that it includes. A client's is `client/name`. */
const ROLES = {
  "api/read": [],
  "api/write": ["api/read"],
  "api/purge": [],
  "web/editor": [],
  staff: [],
  oncall: [],
  accountant: [],
  manager: ["staff", "api/write"],
};

const GROUPS = {
  "/engineering": ["staff"],
  "/engineering/ops": ["oncall", "api/read"],
  "/finance": ["accountant"],
  "/finance/ops": ["web/editor"],
};

const USERS = {
  alice: {
    roles: ["manager", "api/purge"],
    groups: ["/finance/ops"],
    attributes: { department: ["Finance"], skills: ["audit", "sql"], employeeNumber: ["1042"], contractor: ["false"] },
  },
  bob: { groups: ["/engineering/ops"], attributes: { skills: ["rust"], contractor: ["true"] } },
  carol: {},
  unverified: { emailVerified: false },
  linked: { federatedIdentities: [{ identityProvider: "upstream", userId: "upstream-7", userName: "linked" }] },
  totp: { groups: ["/engineering"], requiredActions: ["CONFIGURE_TOTP"] },
  passkey: { groups: ["/engineering"], requiredActions: ["webauthn-register"] },
  disabled: { enabled: false, roles: ["manager"] },
  temporary: { temporary: true },
  "totp-due": { requiredActions: ["CONFIGURE_TOTP"] },
  "email-due": { emailVerified: false, requiredActions: ["VERIFY_EMAIL"] },
};
export const USERNAMES = Object.keys(USERS);

const PROVIDER = {
  alias: "upstream",
  providerId: "oidc",
  trustEmail: true,
  config: {
    issuer: "https://id.upstream.example",
    authorizationUrl: "https://id.upstream.example/authorize",
    tokenUrl: "https://id.upstream.example/token",
    jwksUrl: "https://id.upstream.example/jwks",
    useJwksUrl: "true",
    validateSignature: "true",
    clientId: "corp",
    clientSecret: secret("upstream"),
    clientAuthMethod: "client_secret_post",
    defaultScope: "openid email profile",
  },
};

class Filler {
  #clients = {};
  #roles = {};

  constructor(keycloak) {
    this.admin = (method, path, body) => keycloak.admin(method, `/${REALM}${path}`, body);
  }

  async addClients(origins) {
    for (const [name, protocolMappers] of Object.entries(SCOPES)) {
      const attributes = { "include.in.token.scope": "true" };
      const scope = { name, protocol: "openid-connect", attributes, protocolMappers };
      const id = await this.admin("POST", "/client-scopes", scope);
      await this.admin("PUT", `/default-${name === "hr" ? "optional" : "default"}-client-scopes/${id}`);
    }
    for (const client of clients(origins)) {
      this.#clients[client.clientId] = await this.admin("POST", "/clients", client);
    }
  }

  async addRoles() {
    for (const [role, includes] of Object.entries(ROLES)) {
      const [name, client] = role.split("/").reverse();
      const path = client ? `/clients/${this.#clients[client]}/roles` : "/roles";
      await this.admin("POST", path, { name });
      this.#roles[role] = await this.admin("GET", `${path}/${name}`);
      const parts = includes.map((part) => this.#roles[part]);
      if (parts.length) await this.admin("POST", `${path}/${name}/composites`, parts);
    }
    await this.#give(`/clients/${this.#clients.narrow}/scope-mappings`, ["staff", "api/write"]);
    const account = await this.admin("GET", `/clients/${this.#clients.batch}/service-account-user`);
    await this.#give(`/users/${account.id}/role-mappings`, ["oncall", "api/write"]);
  }

  async #give(path, roles) {
    for (const role of roles.map((name) => this.#roles[name])) {
      await this.admin("POST", role.clientRole ? `${path}/clients/${role.containerId}` : `${path}/realm`, [role]);
    }
  }

  async addGroups() {
    const ids = {};
    for (const [path, roles] of Object.entries(GROUPS)) {
      const [, parent, name] = path.match(/^(.*)\/(.*)$/);
      ids[path] = await this.admin("POST", parent ? `/groups/${ids[parent]}/children` : "/groups", { name });
      await this.#give(`/groups/${ids[path]}/role-mappings`, roles);
    }
  }

  async addUsers() {
    const profile = await this.admin("GET", "/users/profile");
    await this.admin("PUT", "/users/profile", { ...profile, unmanagedAttributePolicy: "ADMIN_EDIT" });
    for (const [username, { roles = [], temporary = false, ...rest }] of Object.entries(USERS)) {
      const names = { username, firstName: username, lastName: "Tester", email: `${username}@corp.example` };
      const id = await this.admin("POST", "/users", { ...names, enabled: true, emailVerified: true, ...rest });
      const value = login(username).password;
      await this.admin("PUT", `/users/${id}/reset-password`, { type: "password", value, temporary });
      await this.#give(`/users/${id}/role-mappings`, roles);
    }
  }

  /** Sets the requirement of a flow's last step that matches, and gives that step. */
  async #require(flow, requirement, matches) {
    const path = `/authentication/flows/${flow}/executions`;
    const step = (await this.admin("GET", path)).findLast(matches);
    await this.admin("PUT", path, { ...step, requirement });
    return step;
  }

  askForPasskeys() {
    return this.#require("browser", "ALTERNATIVE", (step) => step.providerId === "webauthn-authenticator");
  }

  async keepPayrollForAccountants() {
    const flows = "/authentication/flows";
    await this.admin("POST", `${flows}/browser/copy`, { newName: "payroll" });
    const gate = { alias: "gate", type: "basic-flow" };
    await this.admin("POST", `${flows}/payroll forms/executions/flow`, gate);
    await this.#require("payroll", "CONDITIONAL", (step) => step.displayName === "gate");
    const add = async (provider) => {
      await this.admin("POST", `${flows}/gate/executions/execution`, { provider });
      return this.#require("gate", "REQUIRED", (step) => step.providerId === provider);
    };
    const condition = await add("conditional-user-role");
    const config = { condUserRole: "accountant", negate: "true" };
    await this.admin("POST", `/authentication/executions/${condition.id}/config`, { alias: "no accountant", config });
    await add("deny-access-authenticator");
    const browser = (await this.admin("GET", flows)).find(({ alias }) => alias === "payroll").id;
    const path = `/clients/${this.#clients.payroll}`;
    const client = await this.admin("GET", path);
    await this.admin("PUT", path, { ...client, authenticationFlowBindingOverrides: { browser } });
  }
}

/** `origins` are those of the applications that really run: `spa` and `proxy`. */
export async function fill(keycloak, origins) {
  const lifetimes = { accessTokenLifespan: 600, ssoSessionIdleTimeout: 3600, ssoSessionMaxLifespan: 28_800 };
  await keycloak.admin("POST", "", { realm: REALM, displayName: "Corp", enabled: true, ...lifetimes });
  const filler = new Filler(keycloak);
  await filler.addClients(origins);
  await filler.addRoles();
  await filler.addGroups();
  await filler.admin("POST", "/identity-provider/instances", PROVIDER);
  await filler.addUsers();
  await filler.askForPasskeys();
  await filler.keepPayrollForAccountants();
}
