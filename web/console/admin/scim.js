// Where a provisioning service reaches a realm by SCIM, with which tokens, and what it may do.
import { all, get, path } from "../kit/api.js";
import { button, card, copyable, facts, page } from "../kit/layout.js";
import { reviser } from "../kit/revision.js";
import { may } from "../kit/session.js";
import { empty, load } from "../kit/states.js";
import { issueToken, tokenTable } from "./administrators.js";
import { urlOf } from "./parts.js";
import { DEFINITIONS } from "./realms.js";
import { editor, flag } from "./settings-form.js";

const ROLE = "provisioner";
const SETTINGS = [
  { heading: "What it may do" },
  flag(
    "scim.passwords",
    "Take the passwords that it sends",
    "Okta sends a made-up one unless it synchronises passwords.",
  ),
  flag("scim.allow_local_edits", "Let what came by SCIM be changed here too"),
];

/** @param {string} realm */
function tokens(realm) {
  const list = async () => {
    const own = (await all("/tokens", "tokens")).filter((it) => it.role === ROLE && (it.realm ?? realm) === realm);
    return tokenTable(own, empty("No token yet", "Issue one, and give it to the service with the URL above."));
  };
  const issue = () => issueToken({ role: ROLE, place: realm });
  const actions = may("administer", realm) && button("Issue a token", issue, { tone: "primary", icon: "plus" });
  return card({ title: "Tokens", lead: "They can provision, and do nothing else.", actions, flush: true }, load(list));
}

/** @type {import("../kit/router.js").Page} */
export async function scimPage({ realm }) {
  const route = path`/realms/${realm}`;
  const current = await get(route);
  return page(
    {
      title: "SCIM",
      lead: "Lets a service such as Entra or Okta create, change and disable this realm's users and groups.",
    },
    card(
      {},
      facts([
        ["SCIM URL", copyable(`${urlOf(current)}/scim/v2`)],
        ["Authentication", "A bearer token from the list below"],
      ]),
    ),
    may("review", realm) && tokens(realm),
    editor(realm, SETTINGS, current, reviser(route, current, DEFINITIONS).patch),
  );
}
