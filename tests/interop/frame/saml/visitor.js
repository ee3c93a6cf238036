// A visitor that also does what SAML leaves to scripts and frames, and keeps the messages that it carries.
import { inflateRawSync } from "node:zlib";

import { Visitor } from "../visitor.js";

const FIELDS = ["SAMLRequest", "SAMLResponse"];

export class SamlVisitor extends Visitor {
  /** The XML of each message that it has posted, or that it was given in a frame's or a link's address. */
  messages = [];

  async open(address, body) {
    for (const field of FIELDS) {
      const [posted, linked] = [body?.get(field), new URL(address).searchParams.get(field)];
      if (posted) this.messages.push(Buffer.from(posted, "base64").toString());
      if (linked) this.messages.push(inflateRawSync(Buffer.from(linked, "base64")).toString());
    }
    const page = await super.open(address, body);
    for (const frame of page.document.querySelectorAll("iframe[src]")) await this.open(new URL(frame.attrs.src, page.url));
    if (FIELDS.some((field) => page.has(field))) return this.submit(page, {});
    const next = page.document.querySelector("a#next");
    return next ? this.open(new URL(next.attrs.href, page.url)) : page;
  }
}
