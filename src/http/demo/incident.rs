//! Gives the demo realm a history to explore, by putting an incident through the real rules.

use annalist_events::{Origin, Secret};
use anyhow::{Context, ensure};

use super::visitor::{Visitor, explain, form};
use crate::{
    domain::dialects::Endpoint,
    login::{self, Browser, Step},
    protocols::oauth::{authorize, grants::Tokens},
    runtime::{Params, Runtime},
};

const LAPTOP: &str = "Mozilla/5.0 (Macintosh; Intel Mac OS X 14_5) Safari/605.1.15";
const SCRIPT: &str = "python-requests/2.32";
#[rustfmt::skip]
const GUESSED: [&str; 14] = [
    "admin", "root", "test", "support", "finance", "payroll", "backup", "helpdesk", "office", "sales", "carol", "guest",
    "audit", "treasury",
];

fn query_of(url: &str) -> anyhow::Result<Params> {
    Params::parse(url.split_once('?').unwrap_or_default().1.as_bytes()).map_err(explain)
}

/// `None` if the password is refused.
async fn sign_in(visitor: &Visitor<'_>, username: &str, password: &str) -> anyhow::Result<Option<Tokens>> {
    let (mut browser, verifier) = (Browser::default(), Secret::generate());
    let request = query_of(&visitor.link(verifier.expose()))?;
    let mut step = authorize::authorize(&visitor.at(Endpoint::Authorization), &mut browser, &request).await;
    loop {
        let page = match step.map_err(explain)? {
            Step::Redirect(url) => {
                return visitor
                    .redeem(query_of(&url)?.get("code").context("no code")?, verifier.expose())
                    .await
                    .map(Some);
            }
            Step::Data(_) => anyhow::bail!("the sign-in gave no page"),
            Step::Show(page) if page.values["notice"].is_string() => return Ok(None),
            Step::Show(page) => page,
        };
        let request = page.values["request"].as_str().context("no form")?;
        let answers =
            form(&[("request", request), ("username", username), ("password", password), ("decision", "allow")])?;
        let cx = &visitor.at(Endpoint::Interaction);
        let progress = login::submit(cx, &mut browser, &answers).await.map_err(explain)?;
        step = authorize::resume(cx, &mut browser, progress).await;
    }
}

pub(super) async fn stage(runtime: &Runtime, password: &Secret) -> anyhow::Result<()> {
    let from =
        |ip: [u8; 4], agent: &str| Visitor::new(runtime, Origin { ip: ip.into(), user_agent: Some(agent.into()) });
    let (bob, carol) = (from([192, 0, 2, 24], LAPTOP).await?, from([198, 51, 100, 7], LAPTOP).await?);
    let (intruder, password) = (from([203, 0, 113, 66], SCRIPT).await?, password.expose());

    sign_in(&bob, "bob", password).await?.context("bob was refused")?;
    let carols = carol.refresh(&sign_in(&carol, "carol", password).await?.context("carol was refused")?).await?;
    for username in GUESSED {
        ensure!(sign_in(&intruder, username, "Winter2026!").await?.is_none(), "a guess was accepted");
    }
    intruder.userinfo(&sign_in(&intruder, "bob", password).await?.context("bob was refused")?.access_token).await?;
    let stolen = intruder.refresh(&carols).await?;
    intruder.userinfo(&stolen.access_token).await?;
    ensure!(carol.refresh(&carols).await.is_err(), "a spent refresh token was accepted");
    ensure!(intruder.userinfo(&stolen.access_token).await.is_err(), "a revoked token was accepted");
    Ok(())
}
