// Plain HTTP requests to the example realm, where no answer is an outcome too.
import { request } from "node:http";
import { text } from "node:stream/consumers";

import { BATCH } from "../frame/acme.js";

export const FORM = { "content-type": "application/x-www-form-urlencoded" };

/** Gives a request whose body is yet to be written, and the promise of its answer. Status 0 means that none came. */
export function begin(url, options) {
  const outgoing = request(url, { agent: false, ...options });
  const read = async (response) => {
    const [{ statusCode: status, headers }, body] = [response, await text(response)];
    return { status, headers, body: /json/.test(headers["content-type"]) ? JSON.parse(body) : body };
  };
  const response = new Promise((resolve, reject) => outgoing.on("response", resolve).on("error", reject));
  return { outgoing, answer: response.then(read).catch((error) => ({ status: 0, headers: {}, body: error.message })) };
}

export function get(url) {
  const { outgoing, answer } = begin(url);
  outgoing.end();
  return answer;
}

/** Posts a form to an endpoint such as `token`, as a client. */
export function post(base, endpoint, { client_id, client_secret }, form) {
  const options = { method: "POST", headers: FORM, auth: `${client_id}:${client_secret}` };
  const { outgoing, answer } = begin(`${base}/realms/acme/${endpoint}`, options);
  outgoing.end(new URLSearchParams(form).toString());
  return answer;
}

export const grant = (base) => post(base, "token", BATCH, { grant_type: "client_credentials" });

export const isActive = async (base, token) => (await post(base, "introspect", BATCH, { token })).body.active;

export const readiness = (base) => get(`${base}/health/ready`);
