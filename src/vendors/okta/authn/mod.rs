//! The Authentication API: an application's own form sends credentials, and gets a one-time `sessionToken`.

mod states;

use annalist_events::{Secret, change::Fields};
use serde_json::{Value, json};

use super::error::{Code, Error};
use crate::{
    authn::Failure,
    login::{
        Audience, Browser, LoginRequest, ticket,
        transaction::{Need, NotReplaced, Rejection, Status, Submission, Transaction},
    },
    protocols::oauth::Context,
};

/// A person has one authenticator app at most, so it needs no id of its own.
const TOTP_ID: &str = "totp";
const TOTP_TYPE: &str = "token:software:totp";

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Begin,
    Resume,
    Verify,
    Enrol,
    Activate,
    Previous,
    ChangePassword,
    Cancel,
}

/// Members that mean nothing here are passed over.
struct Body(Fields);

impl Body {
    fn text(&self, name: &str) -> Result<&str, Error> {
        let text = self.0.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
        text.ok_or_else(|| Code::Invalid.because(format_args!("{name} is missing, or is not text")))
    }

    fn secret(&self, name: &str) -> Result<Secret, Error> {
        self.text(name).map(Secret::new)
    }
}

pub async fn serve(cx: &Context<'_>, browser: &mut Browser, action: Action, body: Fields) -> Result<Value, Error> {
    let body = Body(body);
    if action == Action::Begin && (body.text("username").is_ok() || body.text("stateToken").is_err()) {
        let username = body.text("username")?;
        let request = LoginRequest::new(Audience::Account, cx.now);
        return answer(cx, Transaction::start(cx, browser, request, username, &body.secret("password")?).await?).await;
    }
    let transaction = Transaction::resume(cx, body.secret("stateToken")?).await?.ok_or_else(over)?;
    let has_app = transaction.proof.user.factors.totp_seed.is_some();
    let submission = match (action, transaction.need(cx, browser).await?) {
        (Action::Cancel, _) => return transaction.close(cx).await?.then(|| json!({})).ok_or_else(over),
        (_, None) => return Err(over()),
        (Action::Begin | Action::Resume, Some(need)) => return states::unfinished(cx.realm, &transaction, need),
        (Action::Verify, Some(Need::SecondFactor)) if has_app => Submission::Code(body.text("passCode")?),
        (Action::Enrol, Some(Need::Enrolment)) if body.text("factorType")? != TOTP_TYPE => {
            return Err(Code::Invalid.because(format_args!("factorType must be {TOTP_TYPE}")));
        }
        (Action::Enrol, _) => Submission::BeginEnrolment,
        (Action::Previous, _) => Submission::AbandonEnrolment,
        (Action::Activate, Some(Need::Enrolment)) if transaction.seed.is_some() => {
            Submission::FirstCode(body.text("passCode")?)
        }
        (Action::ChangePassword, Some(Need::NewPassword)) => {
            Submission::NewPassword { current: body.secret("oldPassword")?, new: body.secret("newPassword")? }
        }
        _ => return Err(Rejection::OutOfTurn.into()),
    };
    answer(cx, transaction.advance(cx, browser, submission).await?).await
}

async fn answer(cx: &Context<'_>, outcome: Result<Status, Rejection>) -> Result<Value, Error> {
    match outcome? {
        Status::Waiting(transaction, need) => states::unfinished(cx.realm, &transaction, need),
        Status::SignedIn(account) => {
            let (token, expires_at) = ticket::issue(cx, &account.session).await?;
            Ok(states::success(&account.user, &token, expires_at))
        }
    }
}

fn over() -> Error {
    Code::InvalidToken.because("the stateToken is unknown, expired or used; start again")
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        let unless_throttled = |failure, if_wrong: Self| match failure {
            Failure::Wrong => if_wrong,
            Failure::Throttled { seconds } => Self::throttled(seconds),
            Failure::Unavailable => annalist_events::Error::Busy.into(),
        };
        match rejection {
            // A locked account gets the answer of a wrong password, as it does by Okta's default policy.
            Rejection::Password(failure) => unless_throttled(failure, Code::AuthenticationFailed.into()),
            Rejection::Code(failure) => unless_throttled(failure, Code::WrongPasscode.into()),
            Rejection::NewPassword(NotReplaced::Weak(weakness)) => {
                Code::PasswordRefused.because(format_args!("newPassword {weakness}"))
            }
            Rejection::NewPassword(NotReplaced::Unchanged) => {
                Code::PasswordRefused.because("newPassword must differ from oldPassword")
            }
            Rejection::NewPassword(NotReplaced::Unconfirmed(failure)) => {
                unless_throttled(failure, Code::PasswordRefused.because("oldPassword is not correct"))
            }
            Rejection::Policy => Code::Forbidden.because(crate::domain::access::explain(crate::domain::access::POLICY)),
            Rejection::OutOfTurn => Code::WrongState.into(),
            Rejection::Over | Rejection::NewPassword(NotReplaced::Overtaken) => over(),
        }
    }
}
