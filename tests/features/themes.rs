//! A realm's theme, its preview, the operator's folder, and HTML mail.

use std::{fs, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use crate::{
    harness::{ACME, Reply, Server, Setup},
    self_service::{ask_reset, link, mails},
};

const MARKUP: &str = "<script>alert(1)</script>";
const PLAIN_POLICY: &str =
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";

/// An SVG that takes this many KiB in base64.
fn logo(kib: usize, filler: &str) -> String {
    STANDARD.encode(format!("<svg><!--{}--></svg>", filler.repeat(kib * 768 - 18)))
}

async fn set_theme(server: &Server, theme: Value) -> Reply {
    server.admin("PATCH", "/realms/acme", json!({ "theme": theme })).await
}

async fn sign_in_page(server: &Server, language: &str) -> Reply {
    server.browser().get(&server.client("web").authorize_url(&[("ui_locales", language)])).await
}

async fn follow(server: &Server, page: &Reply, selector: &str, attribute: &str) -> Reply {
    let url = page.url.join(&page.select(selector, Some(attribute)).pop().unwrap()).unwrap();
    server.browser().get(url.as_str()).await
}

async fn last_stylesheet(server: &Server, page: &Reply) -> Reply {
    follow(server, page, "link[rel=stylesheet]", "href").await
}

/// Asks for a reset of Alice's password. Gives the mail's link, and its HTML part if it has one.
async fn reset_mail(server: &Server) -> (String, Option<Reply>) {
    let page = ask_reset(server, server.browser(), "alice").await;
    let (link, mail) = (link(server, "reset_password", 0).await, mails(server, "reset_password").remove(0));
    let html = mail.split_once("Content-Type: text/html").map(|(_, part)| {
        let encoded = part.split_once("\r\n\r\n").unwrap().1.split("--").next().unwrap().replace("\r\n", "");
        Reply { text: String::from_utf8(STANDARD.decode(encoded).unwrap()).unwrap(), ..page }
    });
    (link, html)
}

fn with_folder(files: &[(&str, &[u8])]) -> Setup {
    let setup = Setup::new(&[ACME]);
    let folder = setup.dir.path().join("my theme");
    for (name, content) in files {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), content).unwrap();
    }
    setup.flags(&["--themes", folder.to_str().unwrap()])
}

#[tokio::test]
async fn a_theme_changes_its_own_realms_pages_at_once_and_lets_no_script_in() {
    let server = Setup::new(&[ACME, "realm.name = 'other'"]).start().await;
    let css = format!("h1 {{ margin: 0 }} </style>{MARKUP}");
    let texts = json!({"signin": {"title": MARKUP}, "de": {"signin.title": "Hereinspaziert"}, "common.continue_to": "for {client}"});
    let image = format!("data:text/html;base64,{}", logo(1, "a"));
    set_theme(&server, json!({"logo": image, "color": "#0b5d3b", "css": css, "texts": texts})).await.ok();

    let page = sign_in_page(&server, "en").await;
    assert_eq!([page.select("h1", None), page.select(".lead", None)], [[MARKUP], ["for Customer portal"]]);
    assert!(!page.has("script:not([src]), style"));
    assert_eq!(page.select(".masthead img", Some("src")), [format!("data:image/svg+xml;base64,{}", logo(1, "a"))]);
    let policy = PLAIN_POLICY.replace("; base-uri 'none'", " data:; base-uri 'none'; font-src 'self' data:");
    assert_eq!(page.header("content-security-policy"), Some(policy.as_str()));
    let sheet = last_stylesheet(&server, &page).await;
    assert!(sheet.text.contains("background: #0b5d3b") && sheet.text.ends_with(&css));
    assert_eq!(sheet.header("content-type"), Some("text/css; charset=utf-8"));
    assert_eq!(sheet.header("x-content-type-options"), Some("nosniff"));
    assert_eq!(sign_in_page(&server, "de").await.select("h1", None), ["Hereinspaziert"]);

    let other = server.browser().get(&format!("{}/realms/other/account", server.url)).await;
    assert_eq!((other.select("h1", None), other.has(".masthead img")), (vec!["Sign in".to_owned()], false));
    set_theme(&server, json!({"color": "#ffd500", "logo": "https://cdn.example/logo.png"})).await.ok();
    let page = sign_in_page(&server, "en").await;
    let changed = last_stylesheet(&server, &page).await;
    assert!(changed.url != sheet.url && changed.text.contains("color: #000"));
    assert!(page.header("content-security-policy").unwrap().contains("img-src 'self' https://cdn.example data:;"));
    set_theme(&server, Value::Null).await.ok();
    assert_eq!(sign_in_page(&server, "en").await.header("content-security-policy"), Some(PLAIN_POLICY));
}

#[tokio::test]
async fn a_theme_that_would_break_a_page_is_refused_when_saved_applied_or_previewed() {
    let server = Server::acme().await;
    for (theme, words) in [
        (json!({"color": "red;}"}), "theme.color"),
        (json!({"logo": "javascript:alert(1)"}), "SVG, PNG or JPEG"),
        (json!({"logo": "http://cdn.example/logo.png"}), "SVG, PNG or JPEG"),
        (json!({"texts": {"signin.titel": "Hello"}}), "did you mean `signin.title`"),
        (json!({"texts": {"signin.title": "Hello {name}"}}), "placeholders"),
        (json!({"texts": {"signin.title": "Hello {"}}), "placeholders"),
        (json!({"texts": {"signin.title": 7}}), "must be text"),
        (json!({"logo": logo(100, "a"), "css": " ".repeat(21 * 1024)}), "120 KiB"),
    ] {
        let file = toml::to_string(&json!({"realm": {"name": "other", "theme": theme}})).unwrap();
        let previewed = server.admin("POST", "/realms/acme/theme/preview", theme.clone()).await;
        for refusal in [set_theme(&server, theme).await, server.apply(&file).await, previewed] {
            assert!(refusal.problem(400).contains(words), "{}", refusal.text);
        }
    }
}

#[tokio::test]
async fn the_largest_theme_can_be_previewed_saved_and_replaced() {
    let server = Server::acme().await;
    let theme = |filler| json!({"logo": logo(119, filler), "color": "#0b5d3b", "texts": {"signin.title": "Welcome"}});
    let url = server.admin("POST", "/realms/acme/theme/preview", theme("a")).await.ok()["url"].take();
    let page = server.browser().get(url.as_str().unwrap()).await;
    assert_eq!(page.select("main[inert] h1", None), ["Welcome"]);
    assert!(page.select(".masthead img", Some("src"))[0].ends_with(&logo(119, "a")));
    assert!(last_stylesheet(&server, &page).await.text.contains("#0b5d3b"));
    assert_eq!(sign_in_page(&server, "en").await.select("h1", None), ["Sign in"]);
    server.advance(601);
    assert_eq!(server.browser().get(url.as_str().unwrap()).await.status, 404);

    for filler in ["a", "b"] {
        set_theme(&server, theme(filler)).await.ok();
    }
    assert!(sign_in_page(&server, "en").await.select(".masthead img", Some("src"))[0].ends_with(&logo(119, "b")));
}

#[tokio::test]
async fn a_mail_has_html_in_the_theme_in_which_names_stay_text() {
    let server = Server::acme().await;
    let texts = json!({"mail.reset_password.subject": "New password\r\nBcc: thief@post.example", "mail.reset_password": "<b>{username}</b>"});
    set_theme(&server, json!({"color": "#0b5d3b", "texts": texts})).await.ok();
    server.admin("PATCH", "/realms/acme", json!({"display_name": MARKUP})).await.ok();
    let (link, html) = reset_mail(&server).await;
    let html = html.unwrap();
    assert_eq!(html.select("a", Some("href")), [link]);
    assert!(
        html.select("p", None).contains(&"<b>alice</b>".to_owned()) && html.select("body", None)[0].contains(MARKUP)
    );
    assert!(html.text.contains("#0b5d3b") && !html.has("script, b, img"));
    let mail = mails(&server, "reset_password").remove(0);
    let headers = mail.split_once("\r\n\r\n").unwrap().0;
    assert!(
        headers.contains("multipart/alternative")
            && headers.contains("MIME-Version: 1.0")
            && !headers.contains("\nBcc:")
    );
}

#[tokio::test]
async fn the_operators_folder_replaces_templates_and_adds_assets_and_languages() {
    let links = br#"<footer><img id="seal" src="{{ asset('seal.svg') }}" alt="{{ client.name }}"></footer>"#;
    let french = "\u{feff}'language.name' = 'Français'\r\n'signin.title' = 'Connexion'\r\n";
    let setup = with_folder(&[
        ("templates/client_links.html", links),
        ("templates/mail.html", b"<h1 id=own>{{ topic }} {{ realm }}</h1>"),
        ("templates/.DS_Store", b"\xff\xfe"),
        ("assets/seal.svg", b"<svg/>"),
        ("locales/fr/core.toml", french.as_bytes()),
        ("locales/en/own.toml", b"[signin]\nsubmit = 'Let me in'"),
    ]);
    let server = setup.start().await;
    server.admin("PATCH", "/realms/acme/clients/web", json!({"client_name": "\"><b>"})).await.ok();
    let page = sign_in_page(&server, "fr-CA").await;
    assert_eq!([page.select("html", Some("lang")), page.select("h1", None)], [["fr"], ["Connexion"]]);
    assert_eq!(page.select(".button.primary", None), ["Let me in"]);
    assert_eq!(page.select("#seal", Some("alt")), ["\"><b>"]);
    assert_eq!(follow(&server, &page, "#seal", "src").await.text, "<svg/>");
    assert!(page.header("content-security-policy").unwrap().contains("style-src 'self'; script-src 'self';"));
    assert_eq!(
        server.browser().get(&format!("{}/assets/..%2Flocales%2Fen%2Fown.toml", server.issuer())).await.status,
        404
    );

    let metadata = server.browser().get(&format!("{}/.well-known/openid-configuration", server.issuer())).await.ok();
    assert!(metadata["ui_locales_supported"].as_array().unwrap().contains(&json!("fr")), "{metadata}");
    set_theme(&server, json!({"texts": {"fr": {"signin.title": "Bienvenue"}}})).await.ok();
    assert_eq!(sign_in_page(&server, "fr").await.select("h1", None), ["Bienvenue"]);
    assert_eq!(reset_mail(&server).await.1.unwrap().select("#own", None), ["reset_password Acme Insurance"]);
}

#[tokio::test]
async fn a_mail_whose_template_fails_goes_as_text() {
    let server = with_folder(&[("templates/mail.html", b"{{ nothing() }}")]).start().await;
    let (link, html) = reset_mail(&server).await;
    assert!(html.is_none() && server.browser().get(&link).await.has("input[name=new_password]"));
}

#[tokio::test]
async fn a_fault_in_the_folder_stops_the_start_and_names_its_file() {
    for (name, content, words) in [
        ("templates/signin.html", &b"{% if %}"[..], ["signin.html", "syntax error"]),
        ("templates/signin.html", b"\xff\xfe", ["signin.html", "UTF-8"]),
        ("locales/fr/core.toml", b"'signin.titel' = 'x'", ["core.toml", "did you mean `signin.title`"]),
        ("locales/fr/core.toml", b"'signin.title' = '{x}'", ["core.toml", "placeholders"]),
        ("locales/fr.toml", b"", ["fr.toml", "a language is a folder"]),
        ("signin.html", b"", ["my theme", "has no folder templates"]),
    ] {
        let setup = with_folder(&[(name, content)]);
        let options = setup.options(&setup.data(), "127.0.0.1:0");
        let refusal = Server::launch(Arc::new(setup), options).await.err().unwrap();
        assert!(words.iter().all(|word| refusal.contains(word)), "{refusal}");
    }
}
