//! The Authentication API: an application's own form sends credentials, and gets a one-time `sessionToken`.

mod states;
mod transaction;

use annalist_events::{FlowId, Secret, change::Fields};
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

use self::transaction::{Need, Transaction, envelope, over};
use super::error::{AUTHENTICATION_FAILED, Error, INVALID, MALFORMED, PASSWORD_REFUSED, WRONG_PASSCODE, WRONG_STATE};
use crate::{
    authn::{
        self, Failure,
        factors::{Answer, Checker, NotEnrolled},
        lockout::{self, Credential},
    },
    domain::{factors::is_multi_factor, password},
    http::Request,
    login::{Browser, ticket},
    protocols::oauth::{self, Context, params},
};

/// A person has one authenticator app at most, so it needs no id of its own.
pub(super) const TOTP_ID: &str = "totp";
const TOTP_TYPE: &str = "token:software:totp";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Action {
    Begin,
    Resume,
    Verify,
    Enrol,
    Activate,
    Previous,
    ChangePassword,
    Cancel,
}

/// One call. Members of its body that mean nothing here are passed over.
struct Call<'a> {
    cx: &'a Context<'a>,
    browser: &'a mut Browser,
    body: Fields,
}

async fn read(request: &mut Request<'_>) -> Result<Fields, Error> {
    let body = request.body(params::MAX_BYTES).await.map_err(oauth::Error::from)?;
    // The parser's own message could quote a password.
    let object = serde_json::from_slice(&body).ok().filter(|_| request.has_type("application/json"));
    object.ok_or_else(|| MALFORMED.because("the body must be a JSON object, sent as application/json"))
}

pub(super) async fn serve(
    cx: &Context<'_>,
    browser: &mut Browser,
    action: Action,
    request: &mut Request<'_>,
) -> Result<Value, Error> {
    let mut call = Call { cx, browser, body: read(request).await? };
    if action == Action::Begin && (call.text("username").is_ok() || call.text("stateToken").is_err()) {
        return call.begin().await;
    }
    let transaction = Transaction::resume(cx, Secret::new(call.text("stateToken")?)).await?;
    match (action, transaction.need(cx)) {
        (Action::Cancel, _) => transaction.close(cx).await.map(|()| json!({})),
        // What was needed has been waived since. That is no proof, so it opens no session.
        (_, None) => Err(over()),
        (Action::Begin | Action::Resume, Some(need)) => states::unfinished(cx.realm, &transaction, need),
        (Action::Verify, Some(Need::Code)) => call.verify(transaction).await,
        (Action::Enrol, Some(Need::Enrolment)) if call.text("factorType")? != TOTP_TYPE => {
            Err(INVALID.because(format_args!("factorType must be {TOTP_TYPE}")))
        }
        (Action::Enrol, Some(Need::Enrolment)) => call.offer(transaction, Some(authn::factors::new_seed())).await,
        (Action::Previous, Some(Need::Enrolment)) => call.offer(transaction, None).await,
        (Action::Activate, Some(Need::Enrolment)) if transaction.seed.is_some() => call.activate(transaction).await,
        (Action::ChangePassword, Some(Need::NewPassword)) => call.change_password(transaction).await,
        _ => Err(WRONG_STATE.into()),
    }
}

fn refusal(failure: Failure, if_wrong: impl Into<Error>) -> Error {
    match failure {
        Failure::Wrong => if_wrong.into(),
        Failure::Throttled { seconds } => Error::throttled(seconds),
    }
}

impl<'a> Call<'a> {
    fn text(&self, name: &str) -> Result<&str, Error> {
        let text = self.body.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
        text.ok_or_else(|| INVALID.because(format_args!("{name} is missing, or is not text")))
    }

    fn checker(&self, flow: FlowId) -> Checker<'a> {
        let cx = self.cx;
        Checker { runtime: cx.runtime, realm: cx.realm, envelope: envelope(cx, flow), occasion: flow.to_string() }
    }

    /// A locked account gets the answer of a wrong password, as it does by Okta's default policy.
    async fn begin(&mut self) -> Result<Value, Error> {
        let (cx, flow) = (self.cx, FlowId::new(self.cx.now));
        let (username, password) = (self.text("username")?, Secret::new(self.text("password")?));
        let checked = authn::password::check(cx.runtime, cx.realm, &envelope(cx, flow), username, &password).await?;
        let proof = checked.map_err(|failure| refusal(failure, AUTHENTICATION_FAILED))?;
        self.go_on(Transaction::new(cx, flow, proof)).await
    }

    /// A credential has just been proved. The one door to a session: nothing goes round what is still needed.
    async fn go_on(&mut self, transaction: Transaction) -> Result<Value, Error> {
        let (cx, proof, envelope) = (self.cx, &transaction.proof, envelope(self.cx, transaction.flow));
        if is_multi_factor(&proof.amr) {
            lockout::forgive(cx.runtime, cx.realm, &proof.user, Credential::SecondFactor).await?;
        }
        if let Some(need) = transaction.need(cx) {
            authn::note_step(cx.runtime, &envelope, proof).await?;
            let state = states::unfinished(cx.realm, &transaction, need)?;
            return transaction.keep(cx).await.map(|()| state);
        }
        if let Err(error) = transaction.close(cx).await {
            authn::note_step(cx.runtime, &envelope, proof).await?;
            return Err(error);
        }
        let accounts = self.browser.accounts(cx, None).await?;
        let earlier =
            accounts.iter().find(|account| account.user.id == proof.user.id).map(|account| &account.session.entity);
        let session = authn::open_session(cx.runtime, cx.realm, &envelope, proof, earlier).await?;
        // Signing in again retires the cookie, and the browser must stay signed in whatever becomes of the token.
        if earlier.is_some() {
            self.browser.put_first(&session);
        }
        let (token, expires_at) = ticket::issue(cx, &session).await?;
        Ok(states::success(&proof.user, &token, expires_at))
    }

    async fn verify(&mut self, transaction: Transaction) -> Result<Value, Error> {
        let answer = Answer::Code(self.text("passCode")?);
        let checked = self.checker(transaction.flow).second(&transaction.proof, answer).await?;
        let proof = checked.map_err(|failure| refusal(failure, WRONG_PASSCODE))?;
        self.go_on(transaction.advanced(self.cx, proof)).await
    }

    async fn offer(&self, mut transaction: Transaction, seed: Option<Secret>) -> Result<Value, Error> {
        transaction.seed = seed;
        transaction.keep(self.cx).await?;
        states::unfinished(self.cx.realm, &transaction, Need::Enrolment)
    }

    async fn activate(&mut self, transaction: Transaction) -> Result<Value, Error> {
        let (checker, answer) = (self.checker(transaction.flow), Answer::Code(self.text("passCode")?));
        match checker.enrol(&transaction.proof, transaction.seed.as_ref(), answer).await? {
            Ok(enrolled) => self.go_on(transaction.advanced(self.cx, enrolled.proof)).await,
            Err(NotEnrolled::Retry(_)) => Err(WRONG_PASSCODE.into()),
            Err(NotEnrolled::Overtaken) => Err(over()),
        }
    }

    async fn change_password(&mut self, transaction: Transaction) -> Result<Value, Error> {
        let (cx, user, envelope) = (self.cx, &transaction.proof.user, envelope(self.cx, transaction.flow));
        let (old, new) = (Secret::new(self.text("oldPassword")?), Secret::new(self.text("newPassword")?));
        password::check(&cx.realm.state.settings.passwords, &new, &user.profile)
            .map_err(|weakness| PASSWORD_REFUSED.because(format_args!("newPassword {weakness}")))?;
        if old.expose().nfc().eq(new.expose().nfc()) {
            return Err(PASSWORD_REFUSED.because("newPassword must differ from oldPassword"));
        }
        let wrong = || PASSWORD_REFUSED.because("oldPassword is not correct");
        match authn::password::check(cx.runtime, cx.realm, &envelope, &user.profile.username, &old).await? {
            Ok(confirmed) if confirmed.user.id == user.id => {}
            Ok(_) => return Err(wrong()),
            Err(failure) => return Err(refusal(failure, wrong())),
        }
        let proof =
            authn::password::replace(cx.runtime, &envelope, &transaction.proof, &new).await?.ok_or_else(over)?;
        self.go_on(transaction.advanced(cx, proof)).await
    }
}
