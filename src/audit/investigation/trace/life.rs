//! The life of one code or token: the event that issued it, and each time that it was presented.

use std::sync::Arc;

use annalist_events::{
    Digest, Error, Event, Outcome, Recorded, Stream, Time,
    grant::{ClientProof, GrantEvent, Issued, IssuedAccess},
    usage::UsageEvent,
};
use annalist_projections::{Entity, State, grant::Grant, realm::Realm};
use serde::Serialize;
use serde_json::json;

use crate::{
    audit::investigation::{Author, walk},
    domain::{
        presented_token::{Identified, identify},
        token::{Kind, Token},
    },
    jose::{Jws, KeySet},
    runtime::{LiveRealm, Store},
};

/// A token lists this many of its uses, the first.
pub(super) const MAX_USES: usize = 1000;

#[derive(Serialize)]
pub struct Use {
    #[serde(flatten)]
    pub by: Author,
    pub endpoint: String,
    pub accepted: bool,
    /// How the client proved itself, at the token endpoint.
    pub client_proof: Option<ClientProof>,
}

pub(super) struct Issue {
    pub kind: Kind,
    pub hash: Digest,
    pub by: Author,
    pub expires_at: Time,
    pub access: Option<IssuedAccess>,
    /// A code is issued to a browser, before the client has proved anything.
    pub client_proof: Option<ClientProof>,
}

pub(super) struct Life {
    /// As it is now.
    pub grant: Arc<State<Grant>>,
    pub issue: Issue,
    /// The key that signed it, if it was given as a JWT.
    pub kid: Option<String>,
    pub uses: Vec<Use>,
    pub has_more_uses: bool,
    /// How many uses are recorded, listed or not.
    pub use_count: usize,
}

/// What a grant's event hands out, and to whom.
#[derive(Default)]
struct Handout<'a> {
    code: Option<(Kind, &'a Issued)>,
    access: Option<&'a IssuedAccess>,
    refresh: Option<&'a Issued>,
    proof: Option<&'a ClientProof>,
}

impl<'a> Handout<'a> {
    fn of(event: &'a GrantEvent) -> Self {
        let to = |proof, access, refresh| Self { code: None, access, refresh, proof: Some(proof) };
        match event {
            GrantEvent::CodeIssued { code, access_token, .. } => {
                Self { code: Some((Kind::Code, code)), access: access_token.as_ref(), ..Self::default() }
            }
            GrantEvent::DeviceApproved { code, .. } => Self { code: Some((Kind::DeviceCode, code)), ..Self::default() },
            GrantEvent::CodeRedeemed { client_proof, access_token, refresh_token } => {
                to(client_proof, Some(access_token), refresh_token.as_ref())
            }
            GrantEvent::TokensIssued { client_proof, access_token, refresh_token, .. } => {
                to(client_proof, access_token.as_ref(), refresh_token.as_ref())
            }
            GrantEvent::RefreshTokenRotated { client_proof, access_token, refresh_token, .. } => {
                to(client_proof, Some(access_token), Some(refresh_token))
            }
            GrantEvent::RefreshTokenRetried { client_proof, access_token }
            | GrantEvent::RefreshTokenUsed { client_proof, access_token } => to(client_proof, Some(access_token), None),
            GrantEvent::CodeReused { client_proof } | GrantEvent::RefreshTokenReused { client_proof, .. } => {
                to(client_proof, None, None)
            }
            GrantEvent::AccessTokenRevoked { .. } | GrantEvent::GrantRevoked { .. } => Self::default(),
        }
    }

    fn issue_of(&self, token: &Token, recorded: &Recorded) -> Option<Issue> {
        let plain = self.code.into_iter().chain(self.refresh.map(|issued| (Kind::Refresh, issued)));
        let plain = plain.map(|(kind, issued)| (kind, issued.hash, issued.expires_at, None));
        let access =
            self.access.map(|it| (if it.jwt { Kind::JwtId } else { Kind::Access }, it.hash, it.expires_at, Some(it)));
        let (kind, hash, expires_at, access) =
            plain.chain(access).find(|(kind, hash, ..)| token.hash(*kind).matches(hash))?;
        let (access, client_proof) = (access.cloned(), self.proof.cloned());
        Some(Issue { kind, hash, by: Author::of(recorded), expires_at, access, client_proof })
    }
}

/// Whether an event shows that the token was presented. `rotations` is how many have followed its issue.
fn presents(event: &GrantEvent, issue: &Issue, rotations: u64) -> bool {
    match (event, issue.kind) {
        (GrantEvent::CodeRedeemed { .. } | GrantEvent::CodeReused { .. }, Kind::Code | Kind::DeviceCode) => true,
        (GrantEvent::RefreshTokenRotated { .. } | GrantEvent::RefreshTokenUsed { .. }, Kind::Refresh) => rotations == 0,
        (GrantEvent::RefreshTokenRetried { .. }, Kind::Refresh) => rotations == 1,
        (GrantEvent::RefreshTokenReused { hash, .. }, Kind::Refresh) => *hash == issue.hash,
        _ => false,
    }
}

/// By the keys of that time, so that a token is still known after its key was withdrawn.
async fn was_signed(store: &Store, realm: &LiveRealm, jws: &Jws<'_>, position: u64) -> Result<bool, Error> {
    let realm = store.states.as_of::<Realm>(&realm.name, position).await?;
    let keys: Vec<_> = realm.iter().flat_map(|realm| &realm.keys).map(|key| &key.jwk).collect();
    Ok(KeySet::parse(&json!({ "keys": keys })).is_ok_and(|keys| keys.verify(jws).is_ok()))
}

impl Life {
    /// `None` unless the realm issued exactly this: a grant's id with a wrong secret finds nothing.
    pub async fn find(store: &Store, realm: &LiveRealm, text: &str) -> Result<Option<Self>, Error> {
        let Some(Identified { token, .. }) = identify(&realm.keys, text) else { return Ok(None) };
        let grant = store.states.get::<Grant>(&token.grant).await?.filter(|grant| grant.realm == realm.name);
        let Some(grant) = grant else { return Ok(None) };
        let Some(mut life) = Self::in_grant(store, grant, &token).await? else { return Ok(None) };
        if let Ok(jws) = &Jws::parse(text) {
            if !was_signed(store, realm, jws, life.issue.by.position).await? {
                return Ok(None);
            }
            life.kid = jws.kid().map(str::to_owned);
        }
        life.add_usage(store).await.map(|()| Some(life))
    }

    async fn in_grant(store: &Store, grant: Arc<State<Grant>>, token: &Token) -> Result<Option<Self>, Error> {
        let (mut found, mut rotations) = (None::<Self>, 0);
        let visit = |recorded: Recorded| {
            let Event::Grant(event) = &recorded.event else { return Ok(()) };
            let handout = Handout::of(event);
            let Some(life) = &mut found else {
                let born = |issue| Self {
                    grant: grant.clone(),
                    issue,
                    kid: None,
                    uses: Vec::new(),
                    has_more_uses: false,
                    use_count: 0,
                };
                found = handout.issue_of(token, &recorded).map(born);
                return Ok(());
            };
            if presents(event, &life.issue, rotations) {
                life.add_use(&recorded, "token", handout.proof);
            }
            rotations += u64::from(matches!(event, GrantEvent::RefreshTokenRotated { .. }));
            Ok(())
        };
        walk::stream(&store.log, &Grant::stream(&grant.id), 0, visit).await?;
        Ok(found)
    }

    async fn add_usage(&mut self, store: &Store) -> Result<(), Error> {
        let stream = Stream::of::<UsageEvent>(self.grant.id);
        let visit = |recorded: Recorded| {
            if let Event::Usage(
                UsageEvent::TokenUsed { hash, endpoint, .. }
                | UsageEvent::TokenUseRefused { hash, endpoint, .. }
                | UsageEvent::RevokedTokenUsed { hash, endpoint, .. },
            ) = &recorded.event
                && *hash == self.issue.hash
            {
                self.add_use(&recorded, endpoint, None);
            }
            Ok(())
        };
        walk::stream(&store.log, &stream, 0, visit).await?;
        self.uses.sort_by_key(|presented| presented.by.position);
        Ok(())
    }

    fn add_use(&mut self, recorded: &Recorded, endpoint: &str, proof: Option<&ClientProof>) {
        self.use_count += 1;
        self.has_more_uses |= self.uses.len() == MAX_USES;
        if !self.has_more_uses {
            let accepted = recorded.event.description().outcome == Outcome::Success;
            let by = Author::of(recorded);
            let endpoint = endpoint.to_owned();
            let client_proof = proof.cloned();
            self.uses.push(Use { by, endpoint, accepted, client_proof });
        }
    }
}
