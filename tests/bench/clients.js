// The benchmark's applications, beside the machine clients of acme.toml.
export const PORTAL = {
  client_id: "portal",
  client_secret: "portal-secret-0123456789abcdefghijklmnop",
  redirect_uris: ["https://portal.example/callback"],
  grant_types: ["authorization_code", "refresh_token"],
};
export const IDENTITY = "openid profile email";

export const basic = (client) => `Basic ${btoa(`${client.client_id}:${client.client_secret}`)}`;

/** Registers an application like the portal, which asks for no consent. */
export async function addApplication(server, changes) {
  const client = { ...PORTAL, scope: `${IDENTITY} offline_access ledger.read`, trusted: true, ...changes };
  await server.admin("POST", "/realms/acme/clients", client);
  return client;
}
