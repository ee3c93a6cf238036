//! What the grants share: starting a grant, and writing the token response.

use std::sync::OnceLock;

use annalist_events::{
    Envelope, GrantId,
    change::Fields,
    clock::seconds,
    grant::{GrantDetails, GrantEvent, GrantedScopes, Issued},
};
use annalist_projections::{
    Entity,
    client::{Client, GrantType},
    grant::{Code, Grant},
    mapper::Place,
};
use serde::Serialize;

use super::TokenRequest;
use crate::{
    actors,
    authn::policies::{self, Occasion},
    directory::subject,
    domain::{
        access::{self, Audience, Circumstances, Entry, SignIn, Verdict},
        dialects::Convention,
        grant::Claimant,
        token::{Kind, Token},
    },
    protocols::oauth::{
        Context, Error, claims, dpop,
        mapping::Mapping,
        scopes::{self, OFFLINE, OPENID},
        tokens::{Access, Companions, LoadedGrant, Person, Purpose, Wrapping, id_token},
    },
    runtime::LiveRealm,
};

/// RFC 6749 §5.1.
#[derive(Serialize)]
pub struct Tokens {
    pub access_token: String,
    token_type: &'static str,
    expires_in: i64,
    #[serde(skip_serializing_if = "String::is_empty")]
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) issued_token_type: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    session_state: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_expires_in: Option<u32>,
}

/// A new grant's terms, with the epochs that its life is tied to. `reach` is what the access rule allowed.
pub(in crate::protocols::oauth) fn grant_details(
    realm: &LiveRealm,
    client: &Client,
    granted_scopes: GrantedScopes,
    person: Option<&Person>,
) -> GrantDetails {
    let offline = (scopes::has(&granted_scopes, OFFLINE) && client.settings.may_use(GrantType::RefreshToken))
        || (person.is_some() && realm.follows(Convention::OfflineGrants));
    let authentication = person.map(|person| person.authentication.clone());
    GrantDetails { offline, ..GrantDetails::new(client.uid, client.epoch, granted_scopes, authentication) }
}

/// The tokens of one answer, before they are committed.
pub(super) struct Draft {
    pub grant: GrantId,
    pub access: Access,
    /// Set if an ID token is due.
    wrapping: Option<Wrapping>,
    /// What mappers add to that, once they have run.
    mapped: OnceLock<Fields>,
}

impl Draft {
    fn scopes<'a>(&'a self, details: &'a GrantDetails) -> &'a [String] {
        &self.access.issued.narrowed.as_deref().unwrap_or(&details.granted_scopes).scopes
    }

    /// Runs the mappers, at most once, and gives what they add to the ID token. Call it before the commit.
    fn map(
        &self,
        cx: &Context<'_>,
        client: &Client,
        details: &GrantDetails,
        person: Option<&Person>,
    ) -> Result<&Fields, Error> {
        self.access.map(cx, client, details, person)?;
        if self.wrapping.is_some() && self.mapped.get().is_none() {
            let _ = self
                .mapped
                .set(Mapping::new(cx, client, details, person, self.scopes(details)).identity_claims(Place::IdToken)?);
        }
        Ok(self.mapped.get_or_init(Fields::new))
    }
}

impl TokenRequest<'_> {
    pub(super) async fn draft(
        &self,
        grant: GrantId,
        narrowed: Option<GrantedScopes>,
        id_token_is_due: bool,
    ) -> Result<Draft, Error> {
        let (cx, client) = (self.cx, &self.caller.client);
        let wrapping = match id_token_is_due {
            true => Some(Wrapping::prepare(cx, client, Purpose::IdToken).await?),
            false => None,
        };
        Ok(Draft {
            grant,
            access: Access::new(cx, &client.settings, grant, narrowed, self.cnf.clone()),
            wrapping,
            mapped: OnceLock::new(),
        })
    }

    /// For a further token of a grant, within the request's `scope` and `resource`.
    pub(super) async fn draft_on(&self, loaded: &LoadedGrant) -> Result<(Draft, Claimant), Error> {
        let (client, granted) = (&self.caller.client, &loaded.grant.details.granted_scopes);
        // Another client's grant is the rule's to refuse, and its scopes are none of this client's business.
        let narrowed = match loaded.client.uid == client.uid {
            true => self.check_scopes(scopes::narrowed(self.cx.realm, &client.settings, granted, self.params)).await?,
            false => None,
        };
        // The person may have lost a scope since they gave it.
        let granted_scopes = loaded.left_of(self.cx, narrowed.as_ref().unwrap_or(granted)).into_owned();
        if let Some(person) = loaded.person.as_ref().filter(|_| loaded.client.uid == client.uid) {
            self.check_scopes(claims::check(self.cx, &client.settings, &person.user, &granted_scopes.scopes)).await?;
        }
        let narrowed = Some(granted_scopes).filter(|granted_scopes| granted_scopes != granted);
        let id_token_is_due = scopes::has(narrowed.as_ref().unwrap_or(granted), OPENID);
        let mut draft = self.draft(loaded.grant.id, narrowed, id_token_is_due).await?;
        draft.access = draft.access.within(&loaded.grant.details);
        if loaded.client.uid == client.uid && loaded.obstacle.is_none() {
            draft.map(self.cx, client, &loaded.grant.details, loaded.person.as_ref())?;
        }
        let (proof, access_token) = (self.caller.proof.clone(), draft.access.issued.clone());
        Ok((draft, Claimant { client_uid: client.uid, proof, obstacle: loaded.obstacle, access_token }))
    }

    /// A grant's first refresh token, if the client has that grant type.
    pub(super) fn first_refresh_token(
        &self,
        grant: GrantId,
        granted_scopes: &GrantedScopes,
    ) -> Option<(Token, Issued)> {
        let client = &self.caller.client.settings;
        let is_wanted = scopes::has(granted_scopes, OFFLINE) || !self.cx.realm.follows(Convention::RefreshNeedsOffline);
        let token = (is_wanted && client.may_use(GrantType::RefreshToken)).then(|| Token::mint(grant))?;
        let issued = token.issued(Kind::Refresh, self.cx.now + seconds(self.cx.realm.lifetimes(client).refresh_token));
        Some((token, issued))
    }

    pub(super) fn expose_refresh_token(&self, token: &Token) -> String {
        if self.cx.realm.follows(Convention::JwtShapedRefreshTokens) { token.expose_as_jwt() } else { token.expose() }
    }

    /// Call it before the commit, so that a failure to sign spends nothing, and send it only after the commit.
    pub(super) async fn answer(
        &self,
        draft @ Draft { grant, access, wrapping, .. }: &Draft,
        details: &GrantDetails,
        person: Option<&Person>,
        refresh_token: Option<&Token>,
        code: Option<&Code>,
    ) -> Result<Tokens, Error> {
        let client = &self.caller.client;
        let access_token = access.expose(self.cx, client, details, person).await?;
        let (nonce, echo) = code.map_or((None, None), |code| (code.nonce.as_deref(), code.echo.as_deref()));
        let (realm, scopes, mapped) =
            (self.cx.realm, draft.scopes(details), draft.map(self.cx, client, details, person)?);
        let names_session = realm.follows(Convention::AuthorizedParty);
        let session = person.and_then(|person| person.session).filter(|_| names_session);
        let is_bound = refresh_token.is_some() && !details.offline;
        let companions =
            Companions { grant: *grant, scopes, mapped, nonce, echo, access_token: Some(&access_token), code: None };
        let id_token = match wrapping.as_ref().zip(person) {
            Some((wrapping, person)) => {
                Some(Box::pin(id_token(self.cx, client, wrapping, details, person, companions)).await?)
            }
            None => None,
        };
        Ok(Tokens {
            id_token,
            token_type: dpop::token_type(access.issued.cnf.as_ref()),
            expires_in: access.lifetime_seconds(),
            scope: realm.shown_scopes(scopes).join(" "),
            refresh_token: refresh_token.map(|token| self.expose_refresh_token(token)),
            issued_token_type: None,
            session_state: session.map(|id| subject::sid(realm, &client.settings, id)).transpose()?,
            refresh_expires_in: names_session
                .then(|| if is_bound { realm.lifetimes(&client.settings).session_idle } else { 0 }),
            access_token,
        })
    }

    /// The terms of a new grant, as far as the access rule allows it. `organization` is the one that the client acts for.
    pub(super) async fn admit(
        &self,
        granted_scopes: &GrantedScopes,
        person: Option<&Person>,
        organization: Option<&str>,
    ) -> Result<GrantDetails, Error> {
        let circumstances = if let Some(person) = person {
            Some(self.cx.assess(person.user.id, Occasion::Delegation).await)
        } else {
            None
        };
        self.admit_amid(granted_scopes, person, organization, circumstances.as_ref()).await
    }

    pub(super) async fn admit_amid(
        &self,
        granted_scopes: &GrantedScopes,
        person: Option<&Person>,
        organization: Option<&str>,
        circumstances: Option<&Circumstances>,
    ) -> Result<GrantDetails, Error> {
        let (cx, client) = (self.cx, &self.caller.client);
        let entry = Entry {
            realm: &cx.realm.state,
            audience: Audience::Client { client, granted_scopes, organization },
            person: person.map(|person| &person.user.entity),
            sign_in: SignIn::Delegated(person.map_or(&[], |person| &person.authentication.amr)),
            circumstances,
            now: cx.now,
        };
        match access::decide(entry) {
            Verdict::Allow(granted_scopes) => {
                let mut details = grant_details(cx.realm, client, granted_scopes.into_owned(), person);
                if person.is_some() {
                    details.policy = policies::note_entry(cx.runtime, &self.caller.envelope(cx), entry).await?;
                }
                Ok(details)
            }
            Verdict::Policy(ruling) if let Some(person) = person => {
                Err(self.refuse_by_policy(ruling, person.user.id, None).await)
            }
            refused => {
                let reason = refused.obstacle().unwrap_or_default();
                Err(self.refuse(Error::invalid_grant(access::explain(reason)), reason, None).await)
            }
        }
    }

    /// Starts a grant that has no code, and answers once it is durable.
    pub(super) async fn start(
        &self,
        draft: Draft,
        refresh: Option<(Token, Issued)>,
        details: GrantDetails,
        person: Option<&Person>,
        envelope: Envelope,
    ) -> Result<Tokens, Error> {
        if let Some(person) = person {
            self.check_scopes(claims::check(
                self.cx,
                &self.caller.client.settings,
                &person.user,
                &details.granted_scopes.scopes,
            ))
            .await?;
        }
        let (refresh_token, issued) = refresh.unzip();
        let tokens = self.answer(&draft, &details, person, refresh_token.as_ref(), None).await?;
        let event = GrantEvent::TokensIssued {
            grant_type: self.grant_type.as_str().to_owned(),
            terms: details.clone().into(),
            client_proof: self.caller.proof.clone(),
            access_token: Some(draft.access.issued.clone()),
            refresh_token: issued,
        };
        let (user_id, session_id) = (person.map(|person| person.user.id), person.and_then(|person| person.session));
        let envelope = Envelope { user_id, session_id, ..envelope };
        let write = actors::write::<Grant>(Grant::stream(&draft.grant), None, envelope, vec![event], self.cx.now)?;
        self.cx.runtime.journal.write(write).await?;
        Ok(tokens)
    }
}
