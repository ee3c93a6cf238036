//! RFC 6749 §4.3: a client sends a person's password. RFC 9700 §2.4 advises against it, so a client must be
//! registered for it.

use annalist_events::{Envelope, GrantId, Secret, attempt::AttemptEvent};

use super::{TokenRequest, Tokens};
use crate::{
    actors::session::UseSession,
    authn::{
        self, Failure,
        policies::{self, Occasion},
    },
    domain::{
        access::{self, Audience, Entry, SignIn, Verdict},
        group, self_service, user,
    },
    protocols::oauth::{
        Error,
        scopes::{self, OPENID},
        tokens::Person,
    },
};

pub(super) async fn grant(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let cx = request.cx;
    let params = request.params;
    let client = &request.caller.client;
    let (username, password) = (params.require("username")?, Secret::new(params.require("password")?));
    let granted_scopes = request.check_scopes(scopes::for_person(cx.realm, client, params)).await?;
    let draft = request.draft(GrantId::new(cx.now), None, scopes::has(&granted_scopes, OPENID)).await?;
    let mut envelope = request.caller.envelope(cx);
    let proof = match authn::password::check(cx.runtime, cx.realm, &envelope, username, &password).await? {
        Ok(proof) => proof,
        Err(Failure::Wrong) => return Err(Error::invalid_grant("the username or the password is wrong")),
        Err(Failure::Unavailable) => {
            return Err(Error::temporarily_unavailable("the directory that has the password is not answering"));
        }
        Err(Failure::Throttled { seconds }) => return Err(Error::throttled(seconds)),
    };
    let profile = group::profile_of(&cx.realm.state, &proof.user, cx.now);
    let shortfall = self_service::shortfall(&cx.realm.state, &client.settings.required_claims, &profile);
    let own = Entry::to_account(&cx.realm.state, &proof.user, SignIn::Proved(&proof.amr), cx.now);
    let circumstances = cx.assess(proof.user.id, Occasion::SignIn { is_fresh: true }).await;
    let verdict =
        access::decide(Entry { audience: Audience::client(client, &granted_scopes), ..own.amid(&circumstances) });
    if let Verdict::Policy(ruling) = verdict {
        policies::note_refusal(cx, envelope, &proof.user, (&proof.method, &proof.amr), ruling).await?;
        return Err(Error::invalid_grant(access::explain(access::POLICY)));
    }
    let obstacles = [
        (verdict == Verdict::RequireSecondFactor, access::SECOND_FACTOR),
        (proof.user.password_is_temporary, "password_temporary"),
        (!shortfall.is_empty(), "missing_claim"),
        (user::terms_due(&cx.realm.state, &proof.user).is_some(), "terms_not_accepted"),
    ];
    if let Some((_, reason)) = obstacles.into_iter().find(|(stands, _)| *stands) {
        let username = Some(proof.user.profile.username.clone());
        let failed = AttemptEvent::login_failed(proof.method, reason, username);
        cx.runtime.record(Envelope { user_id: Some(proof.user.id), ..envelope }, failed).await?;
        return Err(Error::invalid_grant(
            "this account needs a second factor, a new password, a claim or the terms accepted, so it must sign in through a browser",
        ));
    }
    let state = authn::open_session(cx.runtime, cx.realm, &envelope, &proof, None).await?;
    envelope.causation_id = Some(state.last_event);
    // Should it be refused, the session is over already, and with it the grant.
    let _ = cx.runtime.actors.send(&state.id, envelope.clone(), UseSession).await?;
    let person = Person { user: proof.user, session: Some(state.id), authentication: state.authentication() };
    let details = request.admit_amid(&granted_scopes, Some(&person), None, Some(&circumstances)).await?;
    let refresh = request.first_refresh_token(draft.grant, &details.granted_scopes);
    request.start(draft, refresh, details, Some(&person), envelope).await
}
