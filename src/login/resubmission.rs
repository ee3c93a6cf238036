//! Gives a form that is sent twice the answer of its first sending.
//!
//! A browser drops the first answer of a double click, with its cookies, and shows the second. If the form spent
//! something, that would be a failure for what has just succeeded. So the first answer is kept for a moment, where
//! every node can read it. It comes with a new cookie, so its cookies go only to a browser that has missed them.
//!
//! A reload sends the form again too. A browser that has the answer's cookies is shown the same page, and no more.

use std::time::Duration;

use annalist_events::{ClientUid, Digest, Error as LogError};
use annalist_projections::client::Client;
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Application, Browser, Page, Step, browser::Cookies};
use crate::runtime::{InFlight, Params, RequestContext, RequestError};

/// How long an answer is kept.
const KEPT_FOR: TimeDelta = TimeDelta::seconds(10);
/// How long a reload gives the same page. Later the form is served anew.
const RELOADABLE_FOR: TimeDelta = TimeDelta::minutes(10);
/// It is shown once, and says itself what a reload does.
const SECRET_PAGE: &str = "recovery_codes";
/// How long a further sending waits for the first, which may be waiting for an eID service.
const PATIENCE: Duration = Duration::from_secs(20);
const POLL_EVERY: Duration = Duration::from_millis(50);
/// Any more are served as forms of their own.
const MAX_SENDINGS: u64 = 8;

#[derive(Serialize, Deserialize)]
enum Answer {
    /// The form was refused and spent nothing, so it is checked anew.
    Refusal,
    Redirect {
        url: String,
        cookies: Cookies,
    },
    Page {
        page: KeptPage,
        cookies: Cookies,
    },
}

impl InFlight for Answer {
    const VERSION: u8 = 1;
}

#[derive(Serialize, Deserialize)]
struct KeptPage {
    template: String,
    /// As JSON.
    values: String,
    client: Option<ClientUid>,
    application_name: Option<String>,
    ui_locales: Option<String>,
}

impl InFlight for KeptPage {
    const VERSION: u8 = 1;
}

impl KeptPage {
    fn of(page: &Page) -> Self {
        let client = match &page.application {
            Some(Application::Client(client)) => Some(client.uid),
            Some(Application::Own(_)) | None => None,
        };
        Self {
            template: page.template.to_string(),
            values: page.values.to_string(),
            client,
            application_name: page.application.as_ref().map(|application| application.name().to_owned()),
            ui_locales: page.ui_locales.clone(),
        }
    }

    async fn restore(self, cx: &RequestContext<'_>) -> Result<Page, LogError> {
        let application = match self.client {
            Some(uid) => cx.runtime.states.get::<Client>(&uid).await?.map(Application::Client),
            None => self.application_name.map(Application::Own),
        };
        let values = serde_json::from_str(&self.values)?;
        Ok(Page { template: self.template.into(), status: 200, values, application, ui_locales: self.ui_locales })
    }
}

/// Names a form together with the cookies that it comes with.
fn sending(cx: &RequestContext<'_>, browser: &Browser, form: &Params) -> Result<Digest, RequestError> {
    let bytes = serde_json::to_vec(&(cx.realm.path_of(cx.endpoint), browser.cookies(), form.pairs()));
    Ok(Digest::of(&[&bytes.map_err(LogError::from)?]))
}

async fn keep(cx: &RequestContext<'_>, id: &str, answer: &Answer, reload: Digest) -> Result<(), RequestError> {
    let now = cx.runtime.now();
    cx.share(id, answer, now + KEPT_FOR).await?;
    match answer {
        Answer::Page { page, .. } if page.template != SECRET_PAGE => {
            cx.share(&cx.shared_id("reload", reload), page, now + RELOADABLE_FOR).await
        }
        _ => Ok(()),
    }
}

/// Runs `serve`, unless this browser has just sent the same form.
pub async fn once<E: From<RequestError>>(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    form: &Params,
    serve: impl AsyncFnOnce(&mut Browser) -> Result<Step, E>,
) -> Result<Step, E> {
    let sent = sending(cx, browser, form)?;
    if let Some(page) = cx.shared::<KeptPage>(&cx.shared_id("reload", sent)).await? {
        return Ok(Step::Show(page.restore(cx).await.map_err(RequestError::from)?));
    }
    let id = cx.shared_id("form", sent);
    match cx.runtime.log.count_transient(&id, 1, cx.now + KEPT_FOR).await.map_err(RequestError::from)? {
        1 => {}
        2..=MAX_SENDINGS if let Some(step) = first_answer(cx, browser, &id).await? => return Ok(step),
        _ => return serve(browser).await,
    }
    let served = serve(browser).await;
    let answer = match &served {
        Ok(Step::Redirect(url)) => Answer::Redirect { url: url.clone(), cookies: browser.mark_answered() },
        Ok(Step::Show(page)) if page.status == 200 && page.values["notice"].is_null() => {
            Answer::Page { page: KeptPage::of(page), cookies: browser.mark_answered() }
        }
        Ok(Step::Show(_) | Step::Data(_)) | Err(_) => Answer::Refusal,
    };
    // What the form did is done, so its own answer goes out in any case.
    if let Err(error) = keep(cx, &id, &answer, sending(cx, browser, form)?).await {
        tracing::warn!(?error, "a form's answer could not be kept for a second click");
    }
    served
}

/// `None` if the first sending was refused, or its answer does not come.
async fn first_answer(cx: &RequestContext<'_>, browser: &mut Browser, id: &str) -> Result<Option<Step>, RequestError> {
    let deadline = tokio::time::Instant::now() + PATIENCE;
    let (step, cookies) = loop {
        match cx.shared(id).await? {
            Some(Answer::Redirect { url, cookies }) => break (Step::Redirect(url), cookies),
            Some(Answer::Page { page, cookies }) => break (Step::Show(page.restore(cx).await?), cookies),
            None if tokio::time::Instant::now() < deadline => tokio::time::sleep(POLL_EVERY).await,
            Some(Answer::Refusal) | None => return Ok(None),
        }
    };
    browser.adopt(cookies);
    Ok(Some(step))
}
