//! The pages that a mailed link opens. They sign nobody in.

use annalist_events::{Envelope, Error as LogError, Principal, Secret, attempt::AttemptEvent};
use annalist_projections::user::User;
use serde_json::json;

use super::{Complaint, THROTTLED, new_password};
use crate::{
    actors::user::FollowLink,
    authn::{self, Failure, mail::Link},
    directory::address::change_user,
    domain::{
        contact,
        dialects::Endpoint,
        self_service::{Purpose, RESET_LINK},
    },
    login::{Browser, Page, Step},
    runtime::{Params, RequestContext, RequestError},
};

const PASSWORD: &str = "password";

fn dead() -> Step {
    Step::Show(Page { status: 400, ..Page::new("link_outcome", json!({ "outcome": "dead" })) })
}

/// The link proves the mailbox. Without this, its owner could verify a stranger's account by one click.
async fn doubt_about_password(
    cx: &RequestContext<'_>,
    user: &User,
    form: &Params,
) -> Result<Option<Complaint<'static>>, RequestError> {
    let wrong = Some(Complaint::new(PASSWORD, "self_service.verify.wrong"));
    let Some(password) = form.get(PASSWORD).map(Secret::new) else { return Ok(wrong) };
    let envelope = cx.envelope(Principal::Anonymous, None);
    Ok(match authn::password::confirm(cx.runtime, cx.realm, &envelope, user, &password).await? {
        Ok(proof) => authn::note_step(cx.runtime, &envelope, &proof).await.map(|()| None)?,
        Err(Failure::Wrong) => wrong,
        Err(failure) => Some(Complaint::new(PASSWORD, failure.notice(THROTTLED))),
    })
}

/// Whether the form carries a link that this realm mailed.
pub fn is_link(cx: &RequestContext<'_>, form: &Params) -> bool {
    form.get(Link::PARAMETER).is_some_and(|token| Link::open(cx.realm, token).is_some())
}

/// A link from a mail, or a form of the page that it opens. A GET changes nothing, since mail scanners follow links.
pub async fn open_link(cx: &RequestContext<'_>, browser: &mut Browser, params: &Params) -> Result<Step, RequestError> {
    let runtime = cx.runtime;
    let realm = cx.realm;
    let token = params.get(Link::PARAMETER);
    params.check_all_once()?;
    let Some(link) = token.and_then(|token| Link::open(realm, token)) else { return Ok(dead()) };
    let Some(seen) = link.holder(runtime, realm).await? else {
        if link.purpose == Purpose::ResetPassword && cx.method == "POST" {
            let failed = AttemptEvent::login_failed(RESET_LINK, "dead_link", None);
            let envelope = Envelope { user_id: Some(link.user), ..cx.envelope(Principal::Anonymous, None) };
            runtime.refusals.record(&cx.budget(RESET_LINK), envelope, failed).await?;
        }
        return Ok(dead());
    };
    let is_signed_in = browser.accounts(cx, None).await?.iter().any(|account| account.user.id == seen.id);
    let values = json!({
        "token": token,
        "action": realm.path_of(Endpoint::MailLink),
        "username": seen.shown_name(),
        "email": link.purpose.address(&seen),
        "min_length": new_password::min_length(realm),
        "is_signed_in": is_signed_in,
        "has_password": seen.password_hash.is_some(),
        "can_be_claimed": contact::can_be_claimed(&seen),
    });
    let ask = |complaint| {
        let page = Page::new(link.purpose.page(), Complaint::add_to(complaint, values));
        Ok(Step::Show(Page { status: Complaint::status(complaint), ..page }))
    };
    let hash = match link.purpose {
        _ if cx.method != "POST" => return ask(None),
        Purpose::VerifyEmail | Purpose::ChangeEmail if is_signed_in => None,
        Purpose::VerifyEmail | Purpose::ChangeEmail => match doubt_about_password(cx, &seen, params).await? {
            None => None,
            complaint => return ask(complaint),
        },
        Purpose::ResetPassword | Purpose::Invitation => match new_password::chosen(realm, params, &seen.profile) {
            Ok(password) => Some(runtime.hasher.hash(&password).await?),
            Err(complaint) => return ask(Some(complaint)),
        },
    };
    let command =
        FollowLink { realm: realm.state.clone(), seen: seen.clone(), purpose: link.purpose, password_hash: hash };
    match change_user(runtime, link.user, cx.envelope(Principal::User(link.user), None), link.spent(), command).await {
        Ok(Ok(())) => Ok(Step::Show(Page::new("link_outcome", json!({ "outcome": link.purpose.page() })))),
        Ok(Err(_)) | Err(LogError::Consumed) => Ok(dead()),
        Err(LogError::NameTaken(_)) => ask(Some(Complaint::new("", "self_service.address_taken"))),
        Err(error) => Err(error.into()),
    }
}
