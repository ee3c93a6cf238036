//! The consent page, for every scope that a dialect has.

use annalist::domain::{dialects, user::STANDARD_CLAIMS};

use crate::harness::{Browser, Reply, Server, Setup};

const LOGIN: (&str, &str) = ("ann", "plum tree on the north wall");

/// A realm with a client, a person who can sign in by password, and a scope `mine` that gives these claims.
async fn start(dialect: &str, claims: &[&str]) -> Server {
    let file = format!(
        "[realm]\nname = 'acme'\ndialect = '{dialect}'\n\
         conventions = {{ eid_only = false, no_single_sign_on = false, scope_in_common = false }}\n\
         [[claims]]\nname = 'badge'\ndisplay_name = 'Badge number'\n\
         [[scopes]]\nname = 'mine'\nclaims = {claims:?}\n\
         [[clients]]\nclient_id = 'app'\nclient_secret = 'a secret'\nredirect_uris = ['https://app.example/']\n\
         [[users]]\nusername = '{}'\npassword = '{}'",
        LOGIN.0, LOGIN.1
    );
    Setup::new(&[&file]).start().await
}

async fn consent_page(server: &Server, browser: &mut Browser, scope: &str, language: &str) -> Reply {
    server.admin("PATCH", "/realms/acme/clients/app", serde_json::json!({ "scope": scope })).await.ok();
    let issuer = server.get("/realms").await.ok()["realms"][0]["issuer"].as_str().unwrap().to_owned();
    let metadata = browser.get(&format!("{issuer}/.well-known/openid-configuration")).await.ok();
    let parameters = [
        ("client_id", "app"),
        ("redirect_uri", "https://app.example/"),
        ("response_type", "code"),
        ("state", "s"),
        ("code_challenge", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"),
        ("code_challenge_method", "S256"),
        ("scope", scope),
        ("ui_locales", language),
    ];
    let url = url::Url::parse_with_params(metadata["authorization_endpoint"].as_str().unwrap(), parameters).unwrap();
    let page = browser.get(url.as_str()).await;
    if page.has("input[name=password]") { browser.log_in(&page, LOGIN).await } else { page }
}

#[tokio::test]
async fn it_has_a_text_for_each_scope_and_claim_in_each_language() {
    let claims = [STANDARD_CLAIMS, &["groups", "organizations", "updated_at", "badge"]].concat();
    // Authentigate's scopes need an eID, and have no consent page.
    for dialect in dialects::ALL.iter().filter(|dialect| dialect.name != "authentigate") {
        let server = start(dialect.name, &claims).await;
        let scopes: Vec<&str> = dialect.identity_scopes.iter().map(|(scope, _)| *scope).chain(["mine"]).collect();
        let unsaid = (dialect.hidden_scopes)().iter().filter(|scope| scope.display_name.is_none()).count();
        let mut browser = server.browser();
        for language in ["en", "de", "et", "lv", "lt"] {
            let page = consent_page(&server, &mut browser, &scopes.join(" "), language).await;
            assert_eq!(page.select("html", Some("lang")), [language], "{}: {page:?}", dialect.name);
            assert_eq!(page.select("[data-scope]", None).len(), scopes.len() - unsaid, "{}: {page:?}", dialect.name);
        }
    }
}

#[tokio::test]
async fn it_lists_the_claims_that_leave() {
    let server = start("grantid", &["phone", "badge"]).await;
    let page = consent_page(&server, &mut server.browser(), "openid profile mine", "en").await;
    assert_eq!(page.select("[data-scope=profile] .claims", None), ["Full name, Email address, Phone number"]);
    assert_eq!(page.select("[data-scope=mine] .claims", None), ["Phone number, Badge number"]);
}
