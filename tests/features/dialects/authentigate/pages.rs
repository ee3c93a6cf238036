//! The page of methods: its order, languages and looks, and cancelling.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::*;

#[tokio::test]
async fn countries_and_methods_come_in_the_order_of_acr_values_within_the_allowed_countries() {
    let gate = Gate::start().await;
    let cases = [
        ("bank", "mid_lt mid_ee sid_lv sid_lt sid_ee", "mid_lt sid_lt mid_ee sid_ee sid_lv"),
        ("bank", "", "sid_ee mid_ee idcard_ee sid_lv sid_lt mid_lt"),
        ("bank", "idcard sid", "idcard_ee sid_ee sid_lv sid_lt"),
        ("bank", "http://eidas.europa.eu/LoA/substantial mid_lt", "mid_lt"),
        ("shop", "sid", "sid_ee sid_lt"),
        ("shop", "mid_lt http://eidas.europa.eu/LoA/high", "mid_lt sid_lt sid_ee mid_ee idcard_ee"),
    ];
    for (client, asked, offered) in cases {
        assert_eq!(gate.visit(&gate.client(client), &[("acr_values", asked)]).await.offers().join(" "), offered);
    }
    let mut visit = gate.visit(&gate.client("shop"), &[("acr_values", "sid")]).await;
    for not_offered in ["sid_lv", "mid_ee", "password"] {
        visit.submit(&[("method", not_offered)]).await;
        assert!(visit.notice().contains("not available"), "{not_offered}");
    }
}

#[tokio::test]
async fn a_method_that_is_not_set_up_is_shown_as_unavailable() {
    let server = Setup::new(&[FILE]).start().await;
    let (shop, mut browser) = (Client::of_file(FILE, &format!("{}/realms/gate", server.url), "shop"), server.browser());
    let redirect = browser.send(http().post(format!("{}/authorize", shop.issuer)).form(&shop.request(&[]))).await;
    let page = browser.get(redirect.header("location").unwrap()).await;
    assert_eq!(page.select("button[name=method][disabled] .hint", None), ["Unavailable"; 5]);
    assert!(!page.has("button[name=method]:not([disabled])") && !page.has("[name=password]"));
    assert!(browser.submit(&page, &[("method", "sid_ee")]).await.has("#notice"));
}

#[tokio::test]
async fn the_pages_and_the_phone_speak_four_languages() {
    let gate = Gate::start().await;
    let bank = gate.client("bank");
    let headings = [
        ("ru lv et", "Apstipriniet savu identitāti"),
        ("lt", "Patvirtinkite savo tapatybę"),
        ("et en", "Tuvastage oma isik"),
        ("ru", "Confirm who you are"),
    ];
    for (asked, heading) in headings {
        assert_eq!(gate.visit(&bank, &[("ui_locales", asked)]).await.page.select("h1", None), [heading]);
    }
    let mut visit = gate.visit_in(Browser::default().with("accept-language", "lv-LV"), &bank.authorize_url(&[])).await;
    assert_eq!(visit.page.select("html", Some("lang")), ["lv"]);
    visit.submit(&[("language", "lt")]).await;
    visit.begin("mid_lt", WAITS).await;
    assert_eq!(visit.page.select("html", Some("lang")), ["lt"]);
    assert_eq!(gate.phones().await[0]["language"], "LIT");
}

#[tokio::test]
async fn the_page_says_what_will_be_shared() {
    let gate = Gate::start().await;
    let changes = [("scope", "openid given_name https://id.authentigate.eu/claims/age_over"), ("age_comparator", "18")];
    let shared = gate.visit(&gate.client("shop"), &changes).await.page.select("#shared li", None);
    assert_eq!(shared, ["An identifier for your account.", "Your given name.", "Whether you are 18 or older."]);

    let mut visit = gate.visit(&gate.client("shop"), &[changes[0], changes[1], ("prompt", "consent")]).await;
    visit.sign_in("sid_ee", JAAK).await;
    assert!(visit.page.text.contains("Whether you are 18 or older.") && visit.page.has("[name=decision]"));
}

#[tokio::test]
async fn a_logo_is_only_ever_an_image_and_the_colour_needs_no_unsafe_style() {
    let gate = Gate::start().await;
    let logo = STANDARD.encode(r#"<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>"#);
    gate.admin("PATCH", "/clients/shop", json!({ "logo": logo })).await.ok();
    let page = gate.visit(&gate.client("shop"), &[]).await.page;
    assert_eq!(page.select("img.logo", Some("src")), [format!("data:image/svg+xml;base64,{logo}")]);
    assert_eq!(page.select("style", None), [":root{--page:#f4efe6;--on-page:#000}"]);
    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.contains("script-src 'self';") && !policy.contains("unsafe") && !page.has("script"), "{policy}");
    gate.admin("PATCH", "/clients/shop", json!({ "background_color": "red}</style>" })).await.problem(400);
}

#[tokio::test]
async fn cancelling_on_any_page_is_user_cancel() {
    let gate = Gate::start().await;
    let steps: [Changes<'_>; 2] = [&[("method", "sid_ee")], &[("personal_code", WAITS)]];
    for depth in 0..=steps.len() {
        let mut visit = gate.visit(&gate.client("shop"), &[]).await;
        for step in &steps[..depth] {
            visit.submit(step).await;
        }
        visit.submit(&[("cancel", "yes")]).await;
        assert_eq!(
            redirected(&visit.page, Some("the-state")),
            ("user_cancel".into(), "User canceled authentication".into())
        );
    }
    assert_eq!(gate.server.events("type=ConsentDenied").await.len(), 3);
}
