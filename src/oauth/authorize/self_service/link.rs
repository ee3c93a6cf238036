//! The pages that a mailed link opens. They need no cookie, and they sign nobody in.

use annalist_events::{Actor, Envelope, Error as LogError, attempt::AttemptEvent};
use annalist_projections::user::User;
use serde_json::json;

use super::{Complaint, new_password};
use crate::{
    account::Link,
    dialects::Endpoint,
    domain::self_service::{self, EMAIL, Purpose, RESET_LINK},
    oauth::{Browser, Context, Error, Page, Params, Step},
};

fn dead() -> Step {
    Step::Show(Page { status: 400, ..Page::new("link_outcome", json!({ "outcome": "dead" })) })
}

/// A link from a mail, or a form of the page that it opens. A GET changes nothing, since mail scanners follow links.
pub async fn open_link(cx: &Context<'_>, _browser: &mut Browser, params: &Params) -> Result<Step, Error> {
    let (app, site, token) = (cx.app, cx.site, params.get(Link::PARAMETER));
    params.check_all_once()?;
    let Some(link) = token.and_then(|token| Link::open(site, token)) else { return Ok(dead()) };
    let Some(seen) = link.holder(app, site).await? else {
        if link.purpose == Purpose::ResetPassword && cx.method == "POST" {
            let failed =
                AttemptEvent::LoginFailed { method: RESET_LINK.into(), reason: "dead_link".into(), username: None };
            let envelope = Envelope { user_id: Some(link.user), ..cx.envelope(Actor::Anonymous, None) };
            app.refusals.record(&cx.budget(RESET_LINK), envelope, failed).await?;
        }
        return Ok(dead());
    };
    let values = json!({
        "token": token,
        "action": site.path_of(Endpoint::MailLink),
        "username": seen.profile.username,
        "email": seen.profile.claim(EMAIL),
        "min_length": new_password::min_length(site),
    });
    let ask = |complaint| Ok(Step::Show(Page::new(link.purpose.as_str(), Complaint::add_to(complaint, values))));
    let hash = match link.purpose {
        _ if cx.method != "POST" => return ask(None),
        Purpose::VerifyEmail => None,
        Purpose::ResetPassword => match new_password::chosen(site, params, &seen.profile) {
            Ok(password) => Some(app.hasher.hash(&password).await?),
            Err(complaint) => return ask(Some(complaint)),
        },
    };
    let realm = site.realm.clone();
    let decide = move |user: Option<&User>, _| match &hash {
        Some(hash) => self_service::reset_by_link(user, &seen, hash),
        None => self_service::verify_email(&realm, user, &seen),
    };
    match app.actors.run_with(&link.user, cx.envelope(Actor::User(link.user), None), link.spent(), decide).await {
        Ok(Ok(())) => Ok(Step::Show(Page::new("link_outcome", json!({ "outcome": link.purpose.as_str() })))),
        Ok(Err(_)) | Err(LogError::Consumed) => Ok(dead()),
        Err(error) => Err(error.into()),
    }
}
