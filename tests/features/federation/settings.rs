//! Providers' settings and presets. Nothing here reaches the services themselves.

use annalist::authn::upstream;

use crate::harness::{ACME, Server};

const TENANT: &str = "tenant = '6f1c2b1e-53a1-4c0e-9d55-0b7a3a9c1d20'";

fn table(name: &str, settings: &str) -> String {
    format!("[[providers]]\nname = '{name}'\nclient_id = 'id'\nclient_secret = 'secret-0123456789abcdef'\n{settings}\n")
}

#[tokio::test]
async fn presets_give_buttons_and_endpoints() {
    let presets = [("facebook", ""), ("google", ""), ("linkedin", ""), ("microsoft", TENANT)];
    let tables = presets.map(|(name, more)| table(name, &format!("preset = '{name}'\n{more}")));
    let server = Server::acme_with(&tables.concat()).await;
    let mut browser = server.browser();
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let labels = ["Facebook", "Google", "LinkedIn", "Microsoft"].map(|name| format!("Continue with {name}"));
    assert_eq!(page.select("button[name=idp]", None), labels);

    let away = browser.submit(&page, &[("idp", "facebook")]).await;
    assert!(away.header("location").unwrap().starts_with("https://www.facebook.com/dialog/oauth?"));
    assert_eq!(away.callback()["scope"], "public_profile email");
}

#[tokio::test]
async fn a_mistake_names_its_field() {
    let server = Server::acme().await;
    for (settings, expected) in [
        ("", "issuer: is missing"),
        ("issuer = 'http://id.example'", "issuer: must use https"),
        ("issuer = 'https://id.example'\nscope = 'email'", "scope: must include openid"),
        ("issuer = 'https://id.example'\nclaim_map = { sub = 'email' }", "cannot replace"),
        ("authorization_endpoint = 'https://id.example/a'", "token_endpoint: is missing"),
    ] {
        let detail = server.apply(&format!("{ACME}\n{}", table("partner", settings))).await.problem(400);
        assert!(detail.contains(expected), "{detail}");
    }
}

#[test]
fn a_preset_is_checked_with_what_it_gives() {
    for (settings, expected) in [
        ("preset = 'gogle'", "did you mean `google`?"),
        ("preset = 'microsoft'\ntenant = 'common'", "tenant: must be the directory (tenant) ID"),
        ("preset = 'google'\nscope = 'email'", "scope: must include openid"),
    ] {
        let settings = toml::from_str(&format!("name = 'partner'\nclient_id = 'id'\n{settings}")).unwrap();
        let mistake = upstream::check(&settings).unwrap_err().to_string();
        assert!(mistake.contains(expected), "{mistake}");
    }
}
