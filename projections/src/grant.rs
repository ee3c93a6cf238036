//! A grant: its terms, and where each of its tokens stands.

use annalist_events::{
    ClientId, Digest, Envelope, Error, FlowId, GrantId, RealmName, Recorded, Secret, SessionId, Time, UserId,
    grant::{CodeBinding, Confirmation, GrantDetails, GrantEvent, GrantedScopes, Issued, IssuedAccess},
    key_id::Owner,
};
use serde::{Deserialize, Serialize};

use crate::{Entity, as_json};

/// A grant keeps this many unexpired access tokens alive. One more ends the oldest.
pub const MAX_ACCESS_TOKENS: usize = 4096;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Code {
    pub issued: Issued,
    #[serde(with = "as_json")]
    pub binding: CodeBinding,
    pub nonce: Option<String>,
    pub echo: Option<String>,
    pub redeemed: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AccessToken {
    #[serde(with = "as_json")]
    pub issued: IssuedAccess,
    pub revoked: bool,
}

/// The last rotation, which a client whose answer was lost may repeat.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rotation {
    pub spent: Digest,
    pub time: Time,
    pub salt: Option<Secret>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refresh {
    pub current: Issued,
    pub issued_at: Time,
    pub last_rotation: Option<Rotation>,
    /// The key that the first access token was bound to. A public client's refresh token is bound to it too.
    pub cnf: Option<Confirmation>,
    /// The first 64 bits of every spent token's hash. A match can only end the grant, and needs 2^48 guesses or more.
    spent: Vec<u64>,
}

fn fingerprint(hash: &Digest) -> u64 {
    hash.0.first_chunk().copied().map_or(0, u64::from_be_bytes)
}

impl Refresh {
    fn first(token: &Issued, cnf: Option<Confirmation>, issued_at: Time) -> Self {
        Self { current: token.clone(), issued_at, last_rotation: None, cnf, spent: Vec::new() }
    }

    pub fn has_spent(&self, hash: &Digest) -> bool {
        self.spent.contains(&fingerprint(hash))
    }

    pub fn rotations(&self) -> usize {
        self.spent.len()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub id: GrantId,
    pub realm: RealmName,
    pub client_id: ClientId,
    pub user_id: Option<UserId>,
    pub session_id: Option<SessionId>,
    pub flow: FlowId,
    pub created_at: Time,
    /// Of its first event.
    pub position: u64,
    #[serde(with = "as_json")]
    #[serde(rename = "terms")]
    pub details: GrantDetails,
    pub code: Option<Box<Code>>,
    /// Those that had not expired when the newest was issued, oldest first.
    pub access_tokens: Vec<AccessToken>,
    pub refresh: Option<Box<Refresh>>,
    pub revoked: bool,
}

impl Grant {
    pub fn access_token(&self, hash: &Digest) -> Option<&AccessToken> {
        self.access_tokens.iter().rfind(|token| token.issued.hash == *hash)
    }

    pub fn scopes_of<'a>(&'a self, token: &'a IssuedAccess) -> &'a GrantedScopes {
        token.narrowed.as_deref().unwrap_or(&self.details.granted_scopes)
    }

    fn add_tokens(&mut self, access: &IssuedAccess, first_refresh: Option<&Issued>, time: Time) {
        self.access_tokens.retain(|token| token.issued.expires_at > time);
        if self.access_tokens.len() == MAX_ACCESS_TOKENS {
            self.access_tokens.remove(0);
        }
        self.access_tokens.reserve_exact(1);
        self.access_tokens.push(AccessToken { issued: access.clone(), revoked: false });
        if let Some(token) = first_refresh {
            self.refresh = Some(Refresh::first(token, access.cnf.clone(), time).into());
        }
    }
}

impl Entity for Grant {
    type Id = GrantId;
    type Event = GrantEvent;

    fn start(event: &GrantEvent, recorded: &Recorded) -> Option<Self> {
        let (GrantEvent::CodeIssued { terms: details, .. }
        | GrantEvent::DeviceApproved { terms: details, .. }
        | GrantEvent::TokensIssued { terms: details, .. }) = event
        else {
            return None;
        };
        let mut grant = Self {
            id: recorded.stream.id()?,
            realm: recorded.envelope.realm.clone()?,
            client_id: recorded.envelope.client_id.clone()?,
            user_id: recorded.envelope.user_id,
            session_id: recorded.envelope.session_id,
            flow: recorded.envelope.correlation_id,
            created_at: recorded.time,
            position: recorded.position,
            details: (**details).clone(),
            code: None,
            access_tokens: Vec::new(),
            refresh: None,
            revoked: false,
        };
        grant.apply(event, recorded).ok().map(|()| grant)
    }

    fn apply(&mut self, event: &GrantEvent, recorded: &Recorded) -> Result<(), Error> {
        let time = recorded.time;
        match event {
            GrantEvent::CodeIssued { code, binding, nonce, echo, access_token, .. } => {
                let issued = code.clone();
                let binding = (**binding).clone();
                let nonce = nonce.clone();
                self.code = Some(Code { issued, binding, nonce, echo: echo.clone(), redeemed: false }.into());
                access_token.iter().for_each(|token| self.add_tokens(token, None, time));
            }
            GrantEvent::DeviceApproved { code, .. } => {
                let (issued, binding) = (code.clone(), CodeBinding::default());
                self.code = Some(Code { issued, binding, nonce: None, echo: None, redeemed: false }.into());
            }
            GrantEvent::CodeRedeemed { access_token, refresh_token, .. } => {
                self.code.iter_mut().for_each(|code| code.redeemed = true);
                self.add_tokens(access_token, refresh_token.as_ref(), time);
            }
            GrantEvent::TokensIssued { access_token, refresh_token, .. } => {
                access_token.iter().for_each(|token| self.add_tokens(token, refresh_token.as_ref(), time));
            }
            GrantEvent::RefreshTokenRotated { access_token, refresh_token, salt, .. } => {
                if let Some(refresh) = &mut self.refresh {
                    let spent = std::mem::replace(&mut refresh.current, refresh_token.clone()).hash;
                    refresh.spent.push(fingerprint(&spent));
                    refresh.issued_at = time;
                    refresh.last_rotation = Some(Rotation { spent, time, salt: salt.clone() });
                }
                self.add_tokens(access_token, None, time);
            }
            GrantEvent::RefreshTokenRetried { access_token, .. }
            | GrantEvent::RefreshTokenUsed { access_token, .. } => {
                self.add_tokens(access_token, None, time);
            }
            GrantEvent::AccessTokenRevoked { hash } => {
                self.access_tokens.iter_mut().for_each(|token| token.revoked |= token.issued.hash == *hash);
            }
            GrantEvent::GrantRevoked { .. } => self.revoked = true,
            GrantEvent::CodeReused { .. } | GrantEvent::RefreshTokenReused { .. } => {}
        }
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        (envelope.realm, envelope.client_id) = (Some(self.realm.clone()), Some(self.client_id.clone()));
        (envelope.user_id, envelope.session_id, envelope.correlation_id) = (self.user_id, self.session_id, self.flow);
    }

    fn owner(&self) -> Owner<'_> {
        Owner::of(self.user_id, Some(&self.realm))
    }

    fn weight_bytes(&self) -> usize {
        let code = self
            .code
            .as_ref()
            .map_or(0, |code| 384 + code.nonce.iter().chain(&code.echo).map(String::len).sum::<usize>());
        let refresh = self.refresh.as_ref().map_or(0, |refresh| 192 + 8 * refresh.spent.len());
        768 + code + refresh + size_of::<AccessToken>() * self.access_tokens.len()
    }
}
