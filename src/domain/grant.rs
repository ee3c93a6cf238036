//! The rules of a grant: redeeming its code, refreshing it, revoking it.

use annalist_events::{
    ClientUid, Digest, Secret, Time,
    clock::seconds,
    grant::{ClientProof, Confirmation, GrantEvent, Issued, IssuedAccess, RevocationReason},
};
use annalist_projections::grant::{Grant, Refresh};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use super::{
    Decision, Refusal,
    token::{Kind, Token},
};

/// Bounds what a grant must remember. It allows a refresh every 40 seconds for 30 days.
const MAX_ROTATIONS: usize = 65_536;

/// An authenticated client's request for an access token on a grant that exists.
pub struct Claimant {
    pub client_uid: ClientUid,
    pub proof: ClientProof,
    /// Why the grant has ended, if its client, user or session says so.
    pub obstacle: Option<&'static str>,
    pub access_token: IssuedAccess,
}

impl Claimant {
    fn check_alive(&self, grant: &Grant, expires_at: Time, now: Time) -> Result<(), Refusal> {
        match grant.revoked.then_some("grant_revoked").or(self.obstacle) {
            Some(reason) => Err(Refusal::Ended(reason)),
            None if expires_at <= now => Err(Refusal::Expired),
            None => Ok(()),
        }
    }
}

pub struct Redemption {
    pub claimant: Claimant,
    pub code: Digest,
    pub redirect_uri: Option<String>,
    pub verifier: Option<Secret>,
    pub dpop_jkt: Option<String>,
    pub refresh_token: Option<Issued>,
}

/// RFC 7636 §4.1 and §4.6. A verifier with no challenge is refused too (RFC 9700 §4.8.2).
fn verifies(challenge: Option<&str>, verifier: Option<&Secret>) -> bool {
    let answer = verifier.map(|verifier| URL_SAFE_NO_PAD.encode(Digest::of(&[verifier.expose().as_bytes()]).0));
    verifier.is_none_or(|verifier| (43..=128).contains(&verifier.expose().len())) && answer.as_deref() == challenge
}

fn theft<T>(grant: &Grant, attempt: GrantEvent, reason: RevocationReason) -> Decision<GrantEvent, T> {
    let revocation = (!grant.revoked).then_some(GrantEvent::GrantRevoked { reason });
    // Once the grant is revoked, further attempts are the caller's to record, so that they cannot swell the stream.
    let refusal = if grant.revoked { Refusal::Ended("grant_revoked") } else { Refusal::Reused };
    Decision::refuse(refusal).recording(revocation.into_iter().flat_map(|revocation| [attempt.clone(), revocation]))
}

/// RFC 6749 §4.1.3. The bindings are checked before reuse, so that whoever only glimpsed a code cannot revoke with it.
pub fn redeem(grant: Option<&Grant>, command: &Redemption, now: Time) -> Decision<GrantEvent> {
    let Redemption { claimant, .. } = command;
    let found = grant.and_then(|grant| Some((grant, grant.code.as_deref()?)));
    let Some((grant, code)) = found.filter(|(_, code)| code.issued.hash.matches(&command.code)) else {
        return Decision::refuse(Refusal::NotValid);
    };
    let binding = &code.binding;
    let mismatches = [
        (grant.details.client_uid != claimant.client_uid, Refusal::OtherClient),
        (binding.redirect_uri != command.redirect_uri.as_deref().unwrap_or_default(), Refusal::WrongRedirectUri),
        (!verifies(binding.code_challenge.as_deref(), command.verifier.as_ref()), Refusal::WrongVerifier),
        (binding.dpop_jkt.is_some() && binding.dpop_jkt != command.dpop_jkt, Refusal::WrongKey),
    ];
    if let Some((_, refusal)) = mismatches.into_iter().find(|(differs, _)| *differs) {
        return Decision::refuse(refusal);
    }
    let client_proof = claimant.proof.clone();
    if code.redeemed {
        // RFC 6749 §4.1.2: a code that comes back was copied, so what it gave is revoked.
        return theft(grant, GrantEvent::CodeReused { client_proof }, RevocationReason::CodeReused);
    }
    let (access_token, refresh_token) = (claimant.access_token.clone(), command.refresh_token.clone());
    let redeemed = GrantEvent::CodeRedeemed { client_proof, access_token, refresh_token };
    claimant.check_alive(grant, code.issued.expires_at, now).map(|()| vec![redeemed]).into()
}

pub struct RefreshCommand {
    pub claimant: Claimant,
    pub presented: Token,
    /// A public client has no credentials, so its refresh token is bound to its key instead (RFC 9449 §5).
    pub is_public: bool,
    /// The salt of the successor. `None` if the client's refresh tokens do not rotate.
    pub salt: Option<Secret>,
    pub grace_seconds: u32,
    /// When the successor expires, if not with the token that it replaces.
    pub renewed_until: Option<Time>,
}

/// The successor that the last rotation gave, if this request repeats it in time.
fn retried(refresh: &Refresh, command: &RefreshCommand, hash: &Digest, now: Time) -> Option<Token> {
    let last = refresh.last_rotation.as_ref().filter(|last| last.spent.matches(hash))?;
    (now < last.time + seconds(command.grace_seconds)).then_some(command.presented.successor(last.salt.as_ref()?))
}

/// Whether a refresh token is, or ever was, one of this grant's.
pub fn knows_refresh_token(grant: &Grant, hash: &Digest) -> bool {
    grant.refresh.as_ref().is_some_and(|refresh| refresh.current.hash.matches(hash) || refresh.has_spent(hash))
}

/// RFC 6749 §6. Gives the refresh token that the client is to use next.
pub fn refresh(grant: Option<&Grant>, command: &RefreshCommand, now: Time) -> Decision<GrantEvent, Token> {
    let (RefreshCommand { claimant, presented, .. }, hash) = (command, command.presented.hash(Kind::Refresh));
    let found = grant.filter(|grant| knows_refresh_token(grant, &hash));
    let Some((grant, refresh)) = found.and_then(|grant| Some((grant, grant.refresh.as_deref()?))) else {
        return Decision::refuse(Refusal::NotValid);
    };
    if grant.details.client_uid != claimant.client_uid {
        return Decision::refuse(Refusal::OtherClient);
    }
    let bound_to: Option<&Confirmation> = refresh.cnf.as_ref().filter(|_| command.is_public);
    if bound_to.is_some() && bound_to != claimant.access_token.cnf.as_ref() {
        return Decision::refuse(Refusal::WrongKey);
    }
    let (client_proof, access_token) = (claimant.proof.clone(), claimant.access_token.clone());
    let (event, next) = match (refresh.current.hash.matches(&hash), &command.salt) {
        (true, None) => (GrantEvent::RefreshTokenUsed { client_proof, access_token }, presented.clone()),
        (true, Some(_)) if refresh.rotations() >= MAX_ROTATIONS => return Decision::refuse(Refusal::Expired),
        (true, Some(salt)) => {
            let next = presented.successor(salt);
            let refresh_token = next.issued(Kind::Refresh, command.renewed_until.unwrap_or(refresh.current.expires_at));
            let salt = (command.grace_seconds > 0).then(|| salt.clone());
            (GrantEvent::RefreshTokenRotated { client_proof, access_token, refresh_token, salt }, next)
        }
        (false, _) => match retried(refresh, command, &hash, now) {
            Some(next) => (GrantEvent::RefreshTokenRetried { client_proof, access_token }, next),
            // RFC 9700 §4.14.2: a spent refresh token that comes back was copied, so the whole family ends.
            None => {
                let attempt = GrantEvent::RefreshTokenReused { client_proof, hash };
                return theft(grant, attempt, RevocationReason::RefreshTokenReused);
            }
        },
    };
    Decision::from(claimant.check_alive(grant, refresh.current.expires_at, now).map(|()| vec![event])).giving(next)
}

pub fn revoke(grant: Option<&Grant>, reason: RevocationReason) -> Decision<GrantEvent> {
    let Some(grant) = grant else { return Decision::refuse(Refusal::NotFound) };
    Decision::accept((!grant.revoked).then_some(GrantEvent::GrantRevoked { reason }))
}

pub fn revoke_access_token(grant: Option<&Grant>, hash: Digest) -> Decision<GrantEvent> {
    let token = grant.filter(|grant| !grant.revoked).and_then(|grant| grant.access_token(&hash));
    Decision::accept(token.filter(|token| !token.revoked).map(|_| GrantEvent::AccessTokenRevoked { hash }))
}
