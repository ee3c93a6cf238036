// A SCIM client that holds a provisioner's token.
import assert from "node:assert/strict";

export const USER = "urn:ietf:params:scim:schemas:core:2.0:User";
export const GROUP = "urn:ietf:params:scim:schemas:core:2.0:Group";
export const ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
export const MESSAGES = "urn:ietf:params:scim:api:messages:2.0";

export const patchOf = (...Operations) => ({ schemas: [`${MESSAGES}:PatchOp`], Operations });

/** Issues a named token of the admin API. */
export async function issueToken(server, name, role, realm) {
  const issued = await server.cli("tokens", "issue", name, "--owner", "IT", "--role", role, "--realm", realm, "--json");
  return JSON.parse(issued).token;
}

export class Scim {
  url;
  token;

  static async connect(server, realm) {
    const token = await issueToken(server, `scim-${realm}`, "provisioner", realm);
    return Object.assign(new Scim(), { url: `${server.issuer(realm)}/scim/v2`, token });
  }

  /** Gives the `status`, the `headers` and the parsed `body`. A body that is text is sent as it is. */
  async send(method, path, body, headers) {
    const response = await fetch(`${this.url}${path}`, {
      method,
      headers: {
        authorization: `Bearer ${this.token}`,
        "content-type": "application/scim+json; charset=utf-8",
        ...headers,
      },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    const text = await response.text();
    if (text)
      assert.match(response.headers.get("content-type"), /^application\/scim\+json/, `${response.status} ${text}`);
    return { status: response.status, headers: response.headers, body: text ? JSON.parse(text) : undefined };
  }

  /** Demands one of these statuses, and gives the body. */
  async expect(statuses, method, path, ...rest) {
    const { status, body } = await this.send(method, path, ...rest);
    assert.ok([statuses].flat().includes(status), `${method} ${path} answered ${status}: ${JSON.stringify(body)}`);
    return body;
  }

  /** Demands an error in the form of RFC 7644 §3.12. */
  async expectError(status, scimType, ...request) {
    const error = await this.expect(status, ...request);
    assert.deepEqual(
      [error.schemas, error.status, error.scimType],
      [[`${MESSAGES}:Error`], `${status}`, scimType],
      error.detail,
    );
    assert.ok(error.detail);
  }

  get(path, query) {
    return this.expect(200, "GET", query ? `${path}?${new URLSearchParams(query)}` : path);
  }

  /** The ids of what a filter finds. */
  async find(path, filter) {
    const { Resources, totalResults } = await this.get(path, { filter });
    assert.equal(totalResults, Resources.length);
    return Resources.map(({ id }) => id);
  }

  addUser(userName, attributes) {
    return this.expect(201, "POST", "/Users", { schemas: [USER], userName, ...attributes });
  }

  addGroup(displayName, ...users) {
    const members = users.map(({ id }) => ({ value: id }));
    return this.expect(201, "POST", "/Groups", { schemas: [GROUP], displayName, members });
  }

  /** Gives the resource as it is read afterwards. */
  async patch(resource, ...operations) {
    await this.expect([200, 204], "PATCH", pathOf(resource), patchOf(...operations));
    return this.get(pathOf(resource));
  }
}

export const pathOf = ({ id, meta }) => `/${meta.resourceType}s/${encodeURIComponent(id)}`;
