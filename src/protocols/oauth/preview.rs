//! The claims that a client would get for a person now. Nothing is signed or recorded as a grant.

use annalist_events::{GrantId, grant::Authentication};
use annalist_projections::{client::Client, mapper::Place};
use serde_json::{Value, json};

use super::{
    Context, Error, grants,
    mapping::Mapping,
    scopes,
    tokens::{Access, Companions, Person, id_token_claims},
    userinfo,
};
use crate::{
    directory::people,
    domain::access::{self, Audience, Entry, SignIn, Verdict},
    runtime::Params,
};

/// `params` may have a `scope`. The person is taken to have signed in with a password just now.
pub fn preview(cx: &Context<'_>, client: &Client, user: people::Person, params: &Params) -> Result<Value, Error> {
    let asked = scopes::for_person(cx.realm, client, params)?;
    let own = Entry::to_account(&cx.realm.state, &user, SignIn::Assumed, cx.now);
    let granted = match access::decide(Entry { audience: Audience::client(client, &asked), ..own }) {
        Verdict::Allow(granted) => granted.into_owned(),
        refused => return Ok(json!({ "refused": refused.obstacle() })),
    };
    let authentication = Authentication {
        user_epoch: user.epoch,
        time: cx.now,
        is_undated: false,
        amr: vec!["pwd".into()],
        provider: None,
    };
    let person = Person { user: user.clone(), session: None, authentication };
    let (details, grant) = (grants::grant_details(cx.realm, client, granted, Some(&person)), GrantId::new(cx.now));
    let scopes = &details.granted_scopes.scopes;
    let mut tokens = json!({ "access_token": Access::new(cx, &client.settings, grant, None, None).preview(cx, client, &details, &person)? });
    if scopes::has(&details.granted_scopes, scopes::OPENID) {
        let mapped = &Mapping::new(cx, client, &details, Some(&person), scopes).identity_claims(Place::IdToken)?;
        let companions =
            Companions { grant, scopes, mapped, nonce: None, echo: None, access_token: Some(""), code: None };
        tokens["id_token"] = id_token_claims(cx, client, None, &details, &person, companions)?.into();
        tokens["userinfo"] = userinfo::claims_of(cx, client, &details, &person, scopes)?.into();
    }
    Ok(tokens)
}
