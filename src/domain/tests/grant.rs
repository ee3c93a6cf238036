//! Redeeming, refreshing and revoking.

use annalist_events::{
    ClientUid, GrantId, Secret,
    clock::seconds,
    grant::{ClientProof, CodeBinding, Confirmation, GrantEvent, IssuedAccess, RevocationReason},
};
use annalist_projections::{State, grant::Grant};
use serde_json::json;

use super::{Decision, Refusal, Story, accepted, names, refused};
use crate::domain::{
    grant::{self, Claimant, Redemption, RefreshCommand},
    token::{Kind, Token},
};

const CALLBACK: &str = "https://app.example/callback";
/// RFC 7636 Appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

/// A grant, and the code and the first refresh token that its client holds.
struct Given {
    story: Story,
    grant: State<Grant>,
    code: Token,
    first: Token,
}

impl Given {
    fn code_issued() -> Self {
        let mut story = Story::new();
        story.envelope.client_id = Some("app".into());
        let (id, client_uid) = (GrantId::new(story.now), ClientUid::new(story.now));
        let (code, first) = (Token::mint(id), Token::mint(id));
        let details = json!({"client_uid": client_uid, "client_epoch": 0, "reach": {"scopes": ["openid"]}});
        let binding =
            CodeBinding { redirect_uri: CALLBACK.into(), code_challenge: Some(CHALLENGE.into()), dpop_jkt: None };
        let issued = GrantEvent::CodeIssued {
            terms: serde_json::from_value(details).unwrap(),
            code: code.issued(Kind::Code, story.now + seconds(60)),
            binding: binding.into(),
            access_token: None,
            nonce: None,
            echo: None,
        };
        Self { grant: story.start(&id, vec![issued]), story, code, first }
    }

    fn code_redeemed() -> Self {
        let mut given = Self::code_issued();
        given.record(given.redeem(|_| {}));
        given
    }

    fn record<T>(&mut self, decision: Decision<GrantEvent, T>) -> Vec<&'static str> {
        let types = names(&decision.events);
        self.story.then(&self.code.grant, &mut self.grant, decision.events);
        types
    }

    fn claimant(&self) -> Claimant {
        let (hash, now) = (Token::mint(self.grant.id).hash(Kind::Access), self.story.now);
        let cnf = Some(Confirmation::Dpop("its key".into()));
        Claimant {
            client_uid: self.grant.details.client_uid,
            proof: ClientProof { method: "none".into(), secret_id: None },
            obstacle: None,
            access_token: IssuedAccess {
                hash,
                issued_at: now,
                expires_at: now + seconds(300),
                jwt: false,
                narrowed: None,
                cnf,
            },
        }
    }

    fn redeem(&self, edit: impl FnOnce(&mut Redemption)) -> Decision<GrantEvent> {
        let mut command = Redemption {
            claimant: self.claimant(),
            code: self.code.hash(Kind::Code),
            redirect_uri: Some(CALLBACK.into()),
            verifier: Some(Secret::new(VERIFIER)),
            dpop_jkt: None,
            refresh_token: Some(self.first.issued(Kind::Refresh, self.story.now + seconds(3600))),
        };
        edit(&mut command);
        grant::redeem(Some(&self.grant), &command, self.story.now)
    }

    /// With the first refresh token, and 10 seconds of grace.
    fn refresh(&self, edit: impl FnOnce(&mut RefreshCommand)) -> Decision<GrantEvent, Token> {
        let mut command = RefreshCommand {
            claimant: self.claimant(),
            presented: self.first.clone(),
            is_public: true,
            salt: Some(Secret::generate()),
            grace_seconds: 10,
            renewed_until: None,
        };
        edit(&mut command);
        grant::refresh(Some(&self.grant), &command, self.story.now)
    }
}

#[test]
fn a_code_is_redeemed_in_time_by_a_grant_that_still_stands() {
    let mut given = Given::code_issued();
    given.story.wait(59);
    assert_eq!(accepted(&given.redeem(|_| {})), ["CodeRedeemed"]);
    assert_eq!(refused(given.redeem(|it| it.claimant.obstacle = Some("user_reset"))), Refusal::Ended("user_reset"));
    given.story.wait(1);
    assert_eq!(refused(given.redeem(|_| {})), Refusal::Expired);
}

#[test]
fn a_reused_code_revokes_its_grant_only_with_the_right_bindings_and_only_once() {
    let mut given = Given::code_redeemed();
    let other = ClientUid::new(given.story.now);
    assert_eq!(refused(given.redeem(|it| it.code = given.first.hash(Kind::Code))), Refusal::NotValid);
    assert_eq!(refused(given.redeem(|it| it.claimant.client_uid = other)), Refusal::OtherClient);
    assert_eq!(refused(given.redeem(|it| it.redirect_uri = None)), Refusal::WrongRedirectUri);
    assert_eq!(refused(given.redeem(|it| it.verifier = None)), Refusal::WrongVerifier);
    assert_eq!(given.redeem(|_| {}).result, Err(Refusal::Reused));
    assert_eq!(given.record(given.redeem(|_| {})), ["CodeReused", "GrantRevoked"]);
    assert_eq!(refused(given.redeem(|_| {})), Refusal::Ended("grant_revoked"));
}

#[test]
fn a_spent_refresh_token_gets_the_same_successor_within_the_grace_and_ends_the_family_after() {
    let mut given = Given::code_redeemed();
    let rotation = given.refresh(|_| {});
    let next = rotation.result.clone().unwrap();
    assert_eq!(given.record(rotation), ["RefreshTokenRotated"]);
    given.story.wait(9);
    assert_eq!(given.refresh(|_| {}).result.as_ref(), Ok(&next));
    given.story.wait(1);
    assert_eq!(given.record(given.refresh(|_| {})), ["RefreshTokenReused", "GrantRevoked"]);
    assert_eq!(refused(given.refresh(|it| it.presented = next)), Refusal::Ended("grant_revoked"));
}

#[test]
fn a_refresh_token_needs_its_client_its_key_and_its_time() {
    let mut given = Given::code_redeemed();
    let other = ClientUid::new(given.story.now);
    assert_eq!(accepted(&given.refresh(|it| it.salt = None)), ["RefreshTokenUsed"]);
    assert_eq!(refused(given.refresh(|it| it.presented = given.code.clone())), Refusal::NotValid);
    assert_eq!(refused(given.refresh(|it| it.claimant.client_uid = other)), Refusal::OtherClient);
    assert_eq!(refused(given.refresh(|it| it.claimant.access_token.cnf = None)), Refusal::WrongKey);
    given.story.wait(3600);
    assert_eq!(refused(given.refresh(|_| {})), Refusal::Expired);
}

#[test]
fn a_revocation_is_recorded_once() {
    let mut given = Given::code_redeemed();
    let hash = given.grant.access_tokens[0].issued.hash;
    for expected in [&["AccessTokenRevoked"][..], &[]] {
        assert_eq!(given.record(grant::revoke_access_token(Some(&given.grant), hash)), expected);
    }
    for expected in [&["GrantRevoked"][..], &[]] {
        assert_eq!(given.record(grant::revoke(Some(&given.grant), RevocationReason::RevokedByClient)), expected);
    }
}
