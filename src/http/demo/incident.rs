//! Gives the demo realm an incident to look into, by putting it through the real rules.

use annalist_events::{Origin, Secret};
use anyhow::{Context, ensure};

use super::{
    staff::{BOB, CAROL},
    visitor::Visitor,
};
use crate::{login::Browser, protocols::oauth::grants::Tokens, runtime::Runtime};

const SCRIPT: &str = "python-requests/2.32";
#[rustfmt::skip]
const GUESSED: [&str; 14] = [
    "admin", "root", "test", "support", "finance", "payroll", "backup", "helpdesk", "office", "sales", "carol", "guest",
    "audit", "treasury",
];

async fn sign_in(visitor: &Visitor<'_>, username: &str, password: &str) -> anyhow::Result<Option<Tokens>> {
    visitor.sign_in(&mut Browser::default(), username, password).await
}

pub(super) async fn stage(runtime: &Runtime, password: &Secret) -> anyhow::Result<()> {
    let bob = Visitor::new(runtime, BOB.origin()).await?;
    let carol = Visitor::new(runtime, CAROL.origin()).await?;
    let intruder = Visitor::new(runtime, Origin::new([203, 0, 113, 66].into(), Some(SCRIPT.into()))).await?;
    let password = password.expose();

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
