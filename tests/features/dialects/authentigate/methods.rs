//! An attempt from its start to its end: messages, limits, links, cards, browsers and nodes.

use super::*;

#[tokio::test]
async fn the_phone_shows_the_pages_verification_code_and_the_clients_message() {
    let gate = Gate::start().await;
    let (long, short) = ("õ".repeat(200), "ĄČĘĖĮŠŲŪŽ õšž Привет");
    let changes = [
        ("sid_confirmation_message", long.as_str()),
        ("mid_confirmation_message", short),
        ("mid_confirmation_message_format", "UCS-2"),
    ];
    for (method, shown) in
        [("sid_ee", json!({ "text": long })), ("mid_ee", json!({ "text": short, "format": "UCS-2" }))]
    {
        let mut visit = gate.visit(&gate.client("bank"), &changes).await;
        visit.begin(method, WAITS).await;
        let phone = gate.phones().await.pop().unwrap();
        assert_holds(&phone, shown);
        assert_eq!(visit.page.select("#verification-code", None), [phone["verification_code"].as_str().unwrap()]);
        // Reloading wakes no phone again.
        assert_eq!(visit.browser.get(visit.page.url.as_str()).await.status, 200);
    }
    assert_eq!((gate.phones().await.len(), gate.server.events("type=EidRequested").await.len()), (2, 2));
}

#[tokio::test]
async fn a_mistyped_code_or_number_wakes_no_phone() {
    let gate = Gate::start().await;
    let mut visit = gate.visit(&gate.client("bank"), &[]).await;
    visit.submit(&[("method", "mid_ee")]).await;
    for (code, phone, field) in
        [("38001085717", "5550001", "personal_code"), ("<b>", "", "personal_code"), (JAAK, "none", "phone")]
    {
        visit.submit(&[("personal_code", code), ("phone", phone)]).await;
        assert_eq!(visit.page.select("[aria-invalid]", Some("id")), [field]);
        assert_eq!(visit.page.select("#personal_code", Some("value")), [code]);
    }
    assert!(gate.phones().await.is_empty());
}

#[tokio::test]
async fn starts_are_limited_for_each_person_and_each_address() {
    let gate = Gate::serving(&format!("{FILE}\n[realm.eid]\nstarts_per_person = 2\nstarts_per_address = 3")).await;
    let start = async |address: &str, method: &str, person: &str| {
        let mut visit = gate.visit_in(Browser::default().at(address), &gate.client("bank").authorize_url(&[])).await;
        visit.begin(method, person).await;
        visit.page.status
    };
    assert_eq!([start("192.0.2.1", "sid_ee", JAAK).await, start("192.0.2.2", "mid_ee", JAAK).await], [200; 2]);
    assert_eq!(start("192.0.2.3", "sid_ee", JAAK).await, 429);
    // Whoever uses up a person's starts cannot keep them from a method that wakes no phone.
    assert_eq!(start("192.0.2.3", "idcard_ee", JAAK).await, 200);

    for address in ["2001:db8::1", "2001:db8::2", "2001:db8::3"] {
        assert_eq!(start(address, "idcard_ee", JAAK).await, 200);
    }
    assert_eq!(start("2001:db8::4", "sid_ee", CHILD).await, 429);
    assert_eq!(gate.phones().await.len(), 2);
    gate.server.advance(601);
    assert_eq!(start("2001:db8::4", "sid_ee", JAAK).await, 200);
}

#[tokio::test]
async fn the_app_on_the_same_device_signs_in_only_the_browser_that_began() {
    let gate = Gate::start().await;
    let mut visit = gate.visit(&gate.client("bank"), &[]).await;
    let link = visit.begin_link("sid_ee").await;
    let callback = gate.simulate("/scan", json!({ "link": link })).await["callback"].as_str().unwrap().to_owned();
    visit.submit(&[]).await;
    assert!(visit.page.has("#qr"), "polling alone must not do");

    let mut stranger = gate.visit(&gate.client("bank"), &[]).await;
    assert_eq!(stranger.browser.get(&callback).await.status, 400);
    visit.browser = visit.browser.with("sec-fetch-site", "cross-site");
    assert!(visit.browser.get(&callback).await.callback().contains_key("code"));
    assert_eq!(visit.browser.get(&callback).await.status, 400);
    assert_eq!(gate.logins("").await.len(), 1);
}

#[tokio::test]
async fn an_altered_callback_and_a_person_of_another_country_are_refused() {
    let gate = Gate::start().await;
    let cases = [("PNOEE-40404040009", "x", "callback_mismatch"), ("PNOLV-040404-10003", "", "country_not_allowed")];
    for (person, alteration, reason) in cases {
        let mut visit = gate.visit(&gate.client("shop"), &[]).await;
        let link = visit.begin_link("sid_ee").await;
        let callback = gate.simulate("/scan", json!({ "link": link, "person": person })).await["callback"].clone();
        let callback = callback.as_str().unwrap().replace("Verifier=", &format!("Verifier={alteration}"));
        assert!(visit.browser.get(&callback).await.has("#notice"));
        assert_eq!(gate.logins("").await[0]["reason"], reason);
    }
    assert!(gate.server.events("type=UserCreated").await.is_empty());
}

#[tokio::test]
async fn a_cards_token_is_good_once_and_for_its_own_challenge() {
    let gate = Gate::start().await;
    let (mut first, mut second) =
        (gate.visit(&gate.client("bank"), &[]).await, gate.visit(&gate.client("bank"), &[]).await);
    first.begin("idcard_ee", JAAK).await;
    second.begin("idcard_ee", JAAK).await;
    let (token, page) = (first.card_token(JAAK).await, first.page.clone());
    assert_eq!(second.browser.submit(&page, &[("token", &token)]).await.status, 403);
    second.submit(&[("token", &token)]).await;
    assert_eq!(gate.logins("").await[0]["reason"], "signature_invalid");

    first.submit(&[("token", &token)]).await;
    first.code();
    assert!(first.browser.submit(&page, &[("token", &token)]).await.text.contains("That attempt is over"));
    assert_eq!(gate.logins("outcome=success").await.len(), 1);
}

#[tokio::test]
async fn an_attempt_that_was_left_cannot_be_finished() {
    let gate = Gate::start().await;
    let mut visit = gate.visit(&gate.client("bank"), &[]).await;
    visit.begin("sid_ee", WAITS).await;
    let waiting = visit.page.clone();
    visit.submit(&[("back", "yes")]).await;
    assert_eq!(visit.offers().len(), 6);
    gate.simulate("/answer", json!({ "person": format!("PNOEE-{WAITS}") })).await;
    assert!(visit.browser.submit(&waiting, &[]).await.has("#notice"));
    let logins = gate.logins("").await;
    assert_eq!((logins.len(), &logins[0]["reason"]), (1, &json!("abandoned")));
}

/// A second node on PostgreSQL. SQLite has one process, so there the server is restarted between the steps.
#[tokio::test]
async fn an_attempt_lives_in_the_store_and_not_in_a_node() {
    let mut gate = Gate::start().await;
    let bank = gate.client("bank");
    let mut visit = gate.visit(&bank, &[]).await;
    visit.begin("mid_ee", WAITS).await;
    let Visit { mut browser, mut page, .. } = visit;
    let mut options = gate.server.setup.options(&gate.server.setup.dir.path().join("second"), "127.0.0.1:0");
    options.public_url = Some(gate.server.url.parse().unwrap());
    let second = match gate.server.setup.database {
        Some(_) => Some(Server::launch(gate.server.setup.clone(), options).await.unwrap()),
        None => None,
    };
    match &second {
        Some(second) => page.url = second.url.parse().unwrap(),
        None => gate.server.restart().await,
    }
    gate.simulate("/answer", json!({ "person": format!("PNOEE-{WAITS}") })).await;
    let watch = format!("{}{}", gate.server.url, page.select("form", Some("data-watch")).concat());
    assert_eq!(browser.get(&watch).await.ok(), json!({ "is_over": true }));
    bank.redeem(&browser.submit(&page, &[]).await.callback()["code"]).await.ok();
}
