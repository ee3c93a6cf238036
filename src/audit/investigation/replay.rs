//! Shows an entity as of a moment. A view never holds a secret.

use annalist_events::{Error, Time, clock};
use annalist_projections::{Entity, client::Client, grant::Grant, realm::Realm, session::Session, user::User};
use serde_json::{Value, json};

use super::{
    Moment, Target,
    scene::{Scene, is_active},
};
use crate::{
    directory::{Problem, ProblemKind, apis, clients, references, users},
    domain::settings,
    keys,
    runtime::Store,
};

/// A grant shows this many of its access tokens, the newest.
const MAX_TOKENS_SHOWN: usize = 20;

pub(super) trait Shown: Entity {
    /// `realm` and `now` are of the same moment as the entity.
    fn view(&self, realm: &Realm, now: Time) -> Value;
}

impl Shown for User {
    fn view(&self, realm: &Realm, now: Time) -> Value {
        users::view(realm, self, now)
    }
}

impl Shown for Client {
    fn view(&self, realm: &Realm, _: Time) -> Value {
        clients::view(realm, self)
    }
}

impl Shown for Session {
    fn view(&self, _: &Realm, _: Time) -> Value {
        json!({
            "id": self.id,
            "user_id": self.user_id,
            "amr": self.amr,
            "logins": self.logins,
            "clients": self.clients,
            "started_at": clock::format(self.started_at),
            "authenticated_at": clock::format(self.authenticated_at),
            "last_used_at": clock::format(self.last_used_at),
            "ends_at": clock::format(self.ends_at()),
            "ended": self.ended,
        })
    }
}

impl Shown for Grant {
    fn view(&self, _: &Realm, _: Time) -> Value {
        let code = self.code.as_ref().map(|code| {
            json!({
                "redirect_uri": code.binding.redirect_uri,
                "expires_at": clock::format(code.issued.expires_at),
                "redeemed": code.redeemed,
            })
        });
        let refresh_token = self.refresh.as_ref().map(|refresh| {
            json!({
                "issued_at": clock::format(refresh.issued_at),
                "expires_at": clock::format(refresh.current.expires_at),
                "rotations": refresh.rotations(),
            })
        });
        let newest = self.access_tokens.iter().skip(self.access_tokens.len().saturating_sub(MAX_TOKENS_SHOWN));
        let access_tokens = newest.map(|token| {
            json!({
                "hash": token.issued.hash,
                "format": if token.issued.jwt { "jwt" } else { "reference" },
                "scopes": self.scopes_of(&token.issued).scopes,
                "issued_at": clock::format(token.issued.issued_at),
                "expires_at": clock::format(token.issued.expires_at),
                "revoked": token.revoked,
            })
        });
        json!({
            "id": self.id,
            "client_id": self.client_id,
            "user_id": self.user_id,
            "session_id": self.session_id,
            "scopes": self.details.granted_scopes.scopes,
            "apis": self.details.granted_scopes.apis,
            "offline": self.details.offline,
            "amr": self.details.authentication.as_ref().map(|authentication| &authentication.amr),
            "parent_grant_id": self.details.exchange.as_ref().map(|exchange| exchange.parent),
            "created_at": clock::format(self.created_at),
            "code": code,
            "refresh_token": refresh_token,
            "access_token_count": self.access_tokens.len(),
            "access_tokens": access_tokens.collect::<Vec<_>>(),
            "revoked": self.revoked,
        })
    }
}

impl Shown for Realm {
    fn view(&self, _: &Realm, _: Time) -> Value {
        let apis = self.apis.iter().map(|(name, api)| {
            let mut api = apis::document(self, api);
            api.insert("secret_id".into(), json!(self.api_secrets.get(name).map(|secret| secret.id)));
            api
        });
        let groups = self.groups.values().map(|group| {
            let mut group = settings::object_of(group);
            references::show_groups(self, &mut group);
            group
        });
        let roles = self.roles.iter().map(|(key, role)| {
            let mut role = settings::object_of(role);
            role.insert("id".into(), key.as_str().into());
            role
        });
        let mut object = settings::object_of(&self.settings);
        object.retain(|_, value| !value.is_null());
        object.extend(settings::object_of(&json!({
            "revision": self.edits,
            "claims": self.claims.values().collect::<Vec<_>>(),
            "scopes": self.scopes.values().collect::<Vec<_>>(),
            "apis": apis.collect::<Vec<_>>(),
            "groups": groups.collect::<Vec<_>>(),
            "roles": roles.collect::<Vec<_>>(),
            "organizations": self.organizations.values().collect::<Vec<_>>(),
            "providers": self.providers.values().collect::<Vec<_>>(),
            "policies": self.policies.values().collect::<Vec<_>>(),
            "rules": self.rules.values().collect::<Vec<_>>(),
            "keys": self.keys.iter().map(keys::view).collect::<Vec<_>>(),
        })));
        object.into()
    }
}

fn with_standing(mut view: Value, obstacle: Option<&str>) -> Value {
    (view["active"], view["reason"]) = (is_active(obstacle).into(), obstacle.into());
    view
}

async fn view(scene: &Scene<'_>, target: &Target) -> Result<Option<Value>, Error> {
    let Some(realm) = scene.state::<Realm>(&target.realm(scene.store).await?).await? else { return Ok(None) };
    let now = scene.time();
    Ok(match target {
        Target::User(id) => scene.state::<User>(id).await?.map(|user| user.view(&realm, now)),
        Target::Client(uid) => scene.state::<Client>(uid).await?.map(|client| client.view(&realm, now)),
        Target::Realm(_) => Some(realm.view(&realm, now)),
        Target::Session(id) => match scene.state::<Session>(id).await? {
            Some(session) => Some(with_standing(session.view(&realm, now), scene.session_obstacle(&session).await?)),
            None => None,
        },
        Target::Grant(id) => match scene.state::<Grant>(id).await? {
            Some(grant) => Some(with_standing(grant.view(&realm, now), scene.grant_standing(&grant).await?)),
            None => None,
        },
    })
}

/// A session or a grant also says whether it was `active`. An answer about the past says `as_of` when.
pub async fn show(store: &Store, target: &Target, moment: Moment) -> Result<Value, Problem> {
    let too_early = || {
        let kind = target.kind().name();
        Problem::new(
            ProblemKind::NotFound,
            format_args!("the {kind} did not exist yet at position {}", moment.position),
        )
    };
    let mut view = view(&Scene::new(store, moment), target).await?.ok_or_else(too_early)?;
    if !moment.live {
        view["as_of"] = json!(moment);
    }
    Ok(view)
}
