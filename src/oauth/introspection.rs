//! RFC 7662: a client asks about its own tokens, and an API about those that are meant for it.

use annalist_events::Actor;
use serde::Serialize;
use serde_json::json;

use super::{
    Context, Error, Params,
    client_auth::{self, Asker},
    dpop, subject,
    tokens::{Description, Held, Identified, Reader, Standing},
};
use crate::domain::token::Kind;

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
    fn actor(&self) -> Actor {
        match self {
            Self::Client(caller) => Actor::Client(caller.client.settings.client_id.clone()),
            Self::Api(name) => Actor::Api(name.clone()),
        }
    }

    fn owns(&self, held: &Held) -> bool {
        matches!(self, Self::Client(caller) if caller.client.uid == held.client.uid)
    }
}

fn access_token(
    cx: &Context<'_>,
    asker: &Asker,
    held: &Held,
    identified: &Identified,
) -> Result<Option<String>, Error> {
    let Some(Standing { token, obstacle }) = identified.access_hash().and_then(|hash| held.access_token(cx, &hash))
    else {
        return Ok(None);
    };
    // Whoever asks, the token has turned up there.
    held.note_use(cx, (|| asker.actor(), ENDPOINT), (token.hash, token.expires_at), obstacle);
    let is_for_asker = matches!(asker, Asker::Api(name) if held.grant.reach_of(token).apis.contains(name));
    if obstacle.is_some() || !(is_for_asker || asker.owns(held)) {
        return Ok(None);
    }
    let reader = if let Asker::Api(name) = asker { Reader::Api(name) } else { Reader::Client };
    let mut description =
        Description::new(cx.site, &held.client.settings, (&held.grant.terms, held.person.as_ref()), token, reader)?;
    description.jti = token.jwt.then(|| identified.token.expose());
    let active = Active { active: true, token_type: dpop::token_type(token.cnf.as_ref()), description };
    Ok(Some(serde_json::to_string(&active).map_err(annalist_events::Error::from)?))
}

fn refresh_token(
    cx: &Context<'_>,
    asker: &Asker,
    held: &Held,
    identified: &Identified,
) -> Result<Option<String>, Error> {
    let hash = identified.token.hash(Kind::Refresh);
    let refresh = held
        .grant
        .refresh
        .as_ref()
        .filter(|refresh| identified.jwt_verifies.is_none() && refresh.current.hash.matches(&hash));
    let Some(refresh) = refresh.filter(|refresh| cx.now < refresh.current.expires_at) else { return Ok(None) };
    if held.obstacle.is_some() {
        held.note_use(cx, (|| asker.actor(), ENDPOINT), (hash, refresh.current.expires_at), held.obstacle);
    }
    let Some(person) = held.person.as_ref().filter(|_| held.obstacle.is_none() && asker.owns(held)) else {
        return Ok(None);
    };
    let active = json!({
        "active": true,
        "iss": cx.site.issuer,
        "sub": subject::sub(cx.site, &held.client.settings, &person.user)?,
        "client_id": held.grant.client_id,
        "scope": held.grant.terms.reach.scopes.join(" "),
        "iat": refresh.issued_at.timestamp(),
        "exp": refresh.current.expires_at.timestamp(),
    });
    Ok(Some(active.to_string()))
}

/// Gives JSON.
pub async fn introspect(cx: &Context<'_>, params: &Params) -> Result<String, Error> {
    let asker = client_auth::authenticate_client_or_api(cx, params).await?;
    let Some((held, identified)) = Held::of(cx, params.require("token")?).await? else { return Ok(INACTIVE.into()) };
    match access_token(cx, &asker, &held, &identified)? {
        Some(active) => Ok(active),
        None => Ok(refresh_token(cx, &asker, &held, &identified)?.unwrap_or_else(|| INACTIVE.into())),
    }
}
