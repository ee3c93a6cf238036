// Reads SAML documents, and has xmlsec1 check and decrypt them.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { DOMParser } from "@xmldom/xmldom";

const SIGNED_ELEMENTS = ["protocol:Response", "protocol:LogoutRequest", "protocol:LogoutResponse", "assertion:Assertion"];

/** The elements of this local name, in document order. */
export function elements(xml, name) {
  return Array.from(new DOMParser().parseFromString(xml, "text/xml").getElementsByTagNameNS("*", name));
}

export function only(xml, name) {
  const found = elements(xml, name);
  assert.equal(found.length, 1, `there are ${found.length} of ${name} in ${xml}`);
  return found[0];
}

/** The last word of each status code, from the outermost in. */
export function status(xml) {
  return elements(xml, "StatusCode").map((code) => code.getAttribute("Value").split(":").pop());
}

/** The certificates for signing in metadata or a signature, as PEM. */
export function certificates(xml) {
  return elements(xml, "X509Certificate")
    .filter((node) => node.parentNode.parentNode.parentNode.getAttribute("use") !== "encryption")
    .map((node) => new X509Certificate(Buffer.from(node.textContent, "base64")).toString());
}

/** Where metadata says that a service is, for the binding `Redirect` or `POST`. */
export function endpoint(metadata, service, binding) {
  const found = elements(metadata, service).find((node) => node.getAttribute("Binding").endsWith(`:HTTP-${binding}`));
  assert.ok(found, `there is no ${service} for ${binding} in ${metadata}`);
  return found.getAttribute("Location");
}

/** Metadata in which a service has this binding alone, for an application that would otherwise choose. */
export function withBinding(metadata, service, binding) {
  const services = elements(metadata, service);
  for (const node of services) {
    if (!node.getAttribute("Binding").endsWith(`:HTTP-${binding}`)) node.parentNode.removeChild(node);
  }
  return services[0].ownerDocument.toString();
}

/** A new RSA key and its self-signed certificate, as PEM. */
export function keyPair() {
  const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=application", "-keyout", "-"];
  const pem = execFileSync("openssl", request, { encoding: "utf8", stdio: "pipe" });
  const [key, certificate] = pem.split(/(?=-----BEGIN)/);
  return { key, certificate };
}

function xmlsec(flags, pem, xml) {
  const folder = mkdtempSync(join(tmpdir(), "xmlsec-"));
  try {
    writeFileSync(join(folder, "key.pem"), pem);
    writeFileSync(join(folder, "message.xml"), xml);
    const result = spawnSync("xmlsec1", [...flags, "key.pem", "message.xml"], { cwd: folder, encoding: "utf8" });
    assert.ifError(result.error);
    return result;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Whether the element's own signature covers it, and is by this certificate. A key in the document does not count. */
export function isSigned(xml, name, certificate) {
  const element = only(xml, name);
  const signature = Array.from(element.childNodes).find((node) => node.localName === "Signature");
  const references = Array.from(signature?.getElementsByTagNameNS("*", "Reference") ?? []);
  if (references.map((node) => node.getAttribute("URI")).join() !== `#${element.getAttribute("ID")}`) return false;
  const ids = SIGNED_ELEMENTS.flatMap((signed) => ["--id-attr:ID", `urn:oasis:names:tc:SAML:2.0:${signed}`]);
  const start = ["--node-xpath", `//*[local-name()='${name}']/*[local-name()='Signature']`];
  const limits = ["--enabled-reference-uris", "same-doc", "--enabled-key-data", "key-name"];
  return xmlsec(["--verify", ...ids, ...start, ...limits, "--pubkey-cert-pem"], certificate, xml).status === 0;
}

export function decrypt(xml, key) {
  const result = xmlsec(["--decrypt", "--privkey-pem"], key, xml);
  assert.equal(result.status, 0, result.stderr);
  return result.stdout;
}
