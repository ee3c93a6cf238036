//! RFC 7662: a client asks about its own tokens, and an API about those that are meant for it.

use annalist_events::Principal;
use annalist_projections::client::Client;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    Context, Error,
    client_auth::{self, Asker},
    dpop,
    mapping::Mapping,
    tokens::{Described, Description, LoadedGrant, Reader, Reception, Standing},
};
use crate::{
    directory::subject,
    domain::{dialects::Convention, grant, presented_token::Identified, token::Kind},
    runtime::Params,
};

const ENDPOINT: &str = "introspection";
/// §2.2: nothing says why.
const INACTIVE: &str = r#"{"active":false}"#;

#[derive(Serialize)]
struct Active<'a> {
    active: bool,
    token_type: &'static str,
    #[serde(flatten)]
    description: Description<'a>,
}

impl Asker {
    fn actor(&self) -> Principal {
        match self {
            Self::Client(caller) => Principal::Client(caller.client.settings.client_id.clone()),
            Self::Api(name) => Principal::Api(name.clone()),
        }
    }

    fn owns(&self, loaded: &LoadedGrant) -> bool {
        matches!(self, Self::Client(caller) if caller.client.uid == loaded.client.uid)
    }
}

/// Anyone can be a public or a self-registered client, and a pairwise one must not learn another sector's names.
fn may_see_others(cx: &Context<'_>, client: &Client) -> bool {
    !client.settings.is_public() && !client.is_self_registered() && !cx.realm.is_pairwise(&client.settings)
}

fn reception(obstacle: Option<&'static str>, may_ask: bool) -> Reception {
    obstacle.map_or(if may_ask { Reception::Accepted } else { Reception::Refused("other_audience") }, Reception::Dead)
}

async fn access_token(
    cx: &Context<'_>,
    asker: &Asker,
    loaded: &LoadedGrant,
    identified: &Identified,
) -> Result<Option<String>, Error> {
    let Some(Standing { token, granted_scopes, obstacle }) =
        identified.access_hash().and_then(|hash| loaded.access_token(cx, &hash))
    else {
        return Ok(None);
    };
    let is_for_asker = match asker {
        Asker::Api(name) => granted_scopes.apis.contains(name),
        Asker::Client(caller) => {
            let is_audience = || {
                let mapping = Mapping::new(
                    cx,
                    &loaded.client,
                    &loaded.grant.details,
                    loaded.person.as_ref(),
                    &granted_scopes.scopes,
                );
                mapping.audiences().contains(&caller.client.settings.client_id.as_str())
            };
            let is_open = cx.realm.follows(Convention::OpenIntrospection);
            (is_open || (cx.realm.follows(Convention::AudienceIntrospection) && is_audience()))
                && may_see_others(cx, &caller.client)
        }
    };
    let reception = reception(obstacle, is_for_asker || asker.owns(loaded));
    loaded.note_use(cx, || asker.actor(), ENDPOINT, token.hash, token.expires_at, reception).await?;
    if reception != Reception::Accepted {
        return Ok(None);
    }
    let reader = if let Asker::Api(name) = asker { Reader::Api(name) } else { Reader::Client };
    let mut description = Description::new(
        cx,
        &loaded.client,
        Described {
            details: &loaded.grant.details,
            person: loaded.person.as_ref(),
            token,
            granted_scopes: &granted_scopes,
        },
        reader,
    )?;
    description.jti = token.jwt.then(|| identified.token.expose());
    let active = Active { active: true, token_type: dpop::token_type(token.cnf.as_ref()), description };
    Ok(Some(serde_json::to_string(&active).map_err(annalist_events::Error::from)?))
}

async fn refresh_token(
    cx: &Context<'_>,
    asker: &Asker,
    loaded: &LoadedGrant,
    identified: &Identified,
) -> Result<Option<String>, Error> {
    let hash = identified.token.hash(Kind::Refresh);
    let is_genuine = identified.jwt_verifies.is_none() && grant::knows_refresh_token(&loaded.grant, &hash);
    let Some(refresh) = loaded.grant.refresh.as_ref().filter(|_| is_genuine) else { return Ok(None) };
    let faults = [(!refresh.current.hash.matches(&hash), "spent"), (refresh.current.expires_at <= cx.now, "expired")];
    let obstacle = loaded.obstacle.or(faults.into_iter().find_map(|(stands, reason)| stands.then_some(reason)));
    let reception = reception(obstacle, asker.owns(loaded));
    loaded.note_use(cx, || asker.actor(), ENDPOINT, hash, refresh.current.expires_at, reception).await?;
    let Some(person) = loaded.person.as_ref().filter(|_| reception == Reception::Accepted) else { return Ok(None) };
    let mut active = json!({ "active": true,
        "iss": cx.realm.issuer,
        "sub": subject::sub(cx.realm, &loaded.client.settings, &person.user)?,
        "client_id": loaded.grant.client_id,
        "scope": cx.realm.shown_scopes(&loaded.granted_scopes().scopes).join(" "),
        "iat": refresh.issued_at.timestamp(),
        "exp": refresh.current.expires_at.timestamp(),
    });
    if cx.realm.follows(Convention::HolderInIntrospection) {
        add_holder(cx, loaded, &mut active);
        if cx.realm.follows(Convention::UsernameAsSubject) && active["username"].is_string() {
            active["sub"] = active["username"].clone();
        }
    }
    Ok(Some(active.to_string()))
}

fn add_holder(cx: &Context<'_>, loaded: &LoadedGrant, active: &mut Value) {
    active["token_type"] = "Bearer".into();
    let named = loaded.person.as_ref().filter(|_| !cx.realm.is_pairwise(&loaded.client.settings));
    if let Some(username) = named.and_then(|person| person.user.reliable_username()) {
        active["username"] = username.into();
    }
    if let Some(device) = &loaded.grant.details.device {
        active["device_id"] = device.as_str().into();
    }
}

async fn id_token(
    cx: &Context<'_>,
    asker: &Asker,
    loaded: &LoadedGrant,
    presented: &str,
) -> Result<Option<String>, Error> {
    if !cx.realm.follows(Convention::IdTokenIntrospection) || !asker.owns(loaded) {
        return Ok(None);
    }
    let Some(claims) = loaded.receive_id_token(cx, presented, asker.actor(), ENDPOINT).await? else { return Ok(None) };
    let mut active = Value::from(claims);
    (active["active"], active["client_id"]) = (true.into(), loaded.grant.client_id.as_str().into());
    add_holder(cx, loaded, &mut active);
    Ok(Some(active.to_string()))
}

/// Gives JSON.
pub async fn introspect(cx: &Context<'_>, params: &Params) -> Result<String, Error> {
    let asker = client_auth::authenticate_client_or_api(cx, params).await?;
    let presented = params.require("token")?;
    let Some((loaded, identified)) = LoadedGrant::of(cx, presented).await? else { return Ok(INACTIVE.into()) };
    if let Some(active) = access_token(cx, &asker, &loaded, &identified).await? {
        return Ok(active);
    }
    match refresh_token(cx, &asker, &loaded, &identified).await? {
        Some(active) => Ok(active),
        None => Ok(id_token(cx, &asker, &loaded, presented).await?.unwrap_or_else(|| INACTIVE.into())),
    }
}
