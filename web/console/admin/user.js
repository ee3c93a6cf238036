// One user: their profile, their access, and the end of their account.
import { eventList } from "../history/event-list.js";
import { sourceName } from "../history/sentence.js";
import { asOf } from "../investigation/as-of.js";
import { get, path } from "../kit/api.js";
import { capitalised, time, visible } from "../kit/format.js";
import { card, copyable, facts, linkButton, page, tabs } from "../kit/layout.js";
import { reviser } from "../kit/revision.js";
import { may } from "../kit/session.js";
import { notice } from "../kit/states.js";
import { rolesOf } from "./administrators.js";
import { helpdesk, inviteButton } from "./helpdesk.js";
import { groupsOf } from "./members.js";
import { drastic, offer } from "./parts.js";
import { privacy } from "./privacy.js";
import { definitionsOf, rolesHeldBy } from "./roles.js";
import { sessions } from "./sessions.js";
import { editor } from "./settings-form.js";
import { accessFields, profileFields } from "./user-fields.js";
import { standing } from "./users.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Page, View } from "../kit/router.js" */

/** @param {string} realm @param {Json} user */
function account(realm, user) {
  const route = path`/realms/${realm}/users/${user.id}`;
  const document = reviser(route, user);
  const enable = drastic({
    label: "Enable",
    title: `Enable ${user.username}`,
    consequences: ["They can sign in again.", "Their earlier sessions and tokens stay ended."],
    run: (reason) => document.patch({ disabled: false }, { reason }),
    done: "The user was enabled.",
    isMild: true,
  });
  const disable = drastic({
    label: "Disable",
    title: `Disable ${user.username}`,
    consequences: ["All their sessions and tokens end at once.", "They cannot sign in until they are enabled again."],
    run: (reason) => document.patch({ disabled: true }, { reason }),
    done: "The user was disabled.",
  });
  const remove = drastic({
    label: "Delete",
    confirm: "Delete user",
    title: `Delete ${user.username}`,
    consequences: [
      "All their sessions and tokens end at once, and this cannot be undone.",
      "Their username and e-mail address become free for someone else.",
      "Their history and personal data stay in the log. Erasure destroys those.",
    ],
    run: document.remove,
    done: "The user was deleted.",
    leaveTo: path`/realms/${realm}/users`,
  });
  return card(
    { title: "Account" },
    facts([
      ["Id", copyable(user.id)],
      user.sub && ["Imported subject", copyable(user.sub, visible(user.sub))],
      user.sources.length > 0 && ["Kept current by", capitalised(user.sources.map(sourceName).join(", "))],
      user.accepted_terms && ["Terms accepted", `Version ${visible(user.accepted_terms)}`],
      ["Created", time(user.created_at)],
      ["Last changed", time(user.updated_at)],
    ]),
    may("administer", realm) &&
      !user.deleted &&
      !user.erased && [
        user.disabled
          ? offer("Enable the account", "It is disabled.", enable)
          : offer("Disable the account", "It can be enabled again.", disable),
        offer("Delete the account", "Its history stays.", remove),
      ],
  );
}

/** @param {View} view */
async function forHelpdesk(view) {
  const { username, content } = await helpdesk(view, view.params.user);
  return page({ title: username, crumbs: [["Users", path`/realms/${view.realm}/users`]] }, content);
}

/** @type {Page} */
export async function userPage(view) {
  const { realm } = view;
  if (!may("inspect", realm)) return forHelpdesk(view);
  const [user, definitions] = await Promise.all([
    get(path`/realms/${realm}/users/${view.params.user}`),
    definitionsOf(realm),
  ]);
  const [route, isPresent] = [path`/realms/${realm}/users/${user.id}`, !user.deleted && !user.erased];
  /** @param {import("./settings-form.js").Part[]} parts */
  const edit = (parts) => editor(realm, parts, user, reviser(route, user).patch);
  const gone = user.erased
    ? "This person was erased. Only their id and the outline of their history remain."
    : "This account was deleted.";
  const isNewcomer =
    isPresent &&
    !user.made_by &&
    user.claims.email &&
    !user.password_set_at &&
    user.factors.length + user.links.length === 0;
  // The page may have been reached by a username, which a change could take from under it.
  const byId = { ...view, path: route };
  if (view.path !== route) history.replaceState(null, "", location.href.replace(view.path, route));
  return page(
    {
      title: user.username || "Erased user",
      lead: visible([user.claims.name, user.claims.email].filter(Boolean).join(" · ")),
      crumbs: [["Users", path`/realms/${realm}/users`]],
      badges: standing(user),
      actions: [
        isNewcomer && may("assist", realm) && inviteButton(route),
        linkButton("Logins", path`/realms/${realm}/logins`, {}, { user: user.id }),
        linkButton("Investigate", path`/realms/${realm}/investigate`, {}, { q: user.id }),
      ],
    },
    tabs(byId, [
      {
        id: "profile",
        label: "Profile",
        render: () => [
          isPresent ? edit(profileFields(definitions, user.claims)) : notice("info", gone),
          account(realm, user),
        ],
      },
      isPresent && { id: "sign-in", label: "Sign-in", render: async () => (await helpdesk(byId, user.id)).content },
      isPresent && {
        id: "access",
        label: "Access",
        render: () => [
          groupsOf(realm, user),
          rolesHeldBy(definitions, user),
          edit(accessFields(definitions)),
          may("review", realm) && rolesOf(realm, user),
        ],
      },
      { id: "sessions", label: "Sessions", render: () => sessions(byId, user.id) },
      may("review", realm) && { id: "privacy", label: "Privacy", render: () => privacy(realm, user) },
      { id: "history", label: "History", render: () => eventList(realm, { user: user.id }) },
      { id: "as-of", label: "As of", render: () => asOf(byId, route) },
    ]),
  );
}
