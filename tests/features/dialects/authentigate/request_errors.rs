//! The error tables of `/par` and of `/authorize`'s standard flow, with their words.

use super::*;

const SUPPORTED: &str = "Supported values are: \
    [http://eidas.europa.eu/LoA/high, mid, mid_ee, mid_lt, sid, sid_ee, sid_lv, sid_lt, idcard, idcard_ee]";
const MESSAGE: &str = "mid_confirmation_message";
const FORMAT: &str = "mid_confirmation_message_format";

pub(super) struct Row {
    pub changes: Vec<(String, String)>,
    pub refusal: (String, String),
}

/// The rows that all three tables have. The client may have neither Latvia nor `birthdate`.
pub(super) fn common_rows(client: &str) -> Vec<Row> {
    let row = |changes: Changes<'_>, error: &str, words: &str| Row {
        changes: changes.iter().map(|(name, value)| ((*name).into(), (*value).into())).collect(),
        refusal: (error.into(), words.into()),
    };
    let invalid = |changes: Changes<'_>, words: &str| row(changes, "invalid_request", words);
    let (substantial, too_long) = ("http://eidas.europa.eu/LoA/substantial", "MID confirmation message too long");
    vec![
        row(
            &[("scope", "openid birthdate")],
            "invalid_scope",
            &format!(
                "The requested scope is invalid. Client: [{client}] is not allowed to request scope value(s): [birthdate]"
            ),
        ),
        row(
            &[("response_type", "token")],
            "unsupported_response_type",
            "The authorization server does not support obtaining an authorization code using this method.",
        ),
        invalid(&[("state", "")], "Missing state parameter"),
        invalid(&[("sid_confirmation_message", &"x".repeat(201))], "SID confirmation message too long"),
        invalid(&[(MESSAGE, &"x".repeat(41)), (FORMAT, "GSM-7")], too_long),
        invalid(&[(MESSAGE, "€€€€€€"), (FORMAT, "GSM-7")], too_long),
        invalid(&[(MESSAGE, &"õ".repeat(21)), (FORMAT, "UCS-2")], too_long),
        invalid(
            &[(MESSAGE, "Šokolaad"), (FORMAT, "GSM-7")],
            "MID confirmation message has a character that is not in GSM-7",
        ),
        invalid(&[(MESSAGE, "Hello")], "Missing mid_confirmation_message_format parameter"),
        invalid(
            &[(MESSAGE, "Hello"), (FORMAT, "UTF-8")],
            "mid_confirmation_message_format must be one of: GSM-7, UCS-2",
        ),
        invalid(
            &[("scope", "openid age_over")],
            "Missing age_comparator parameter when using age_over or age_under scope",
        ),
        invalid(&[("age_comparator", "-1")], "age_comparator must be a whole number from 0 to 150"),
        invalid(&[("code_challenge", "")], "Missing code_challenge parameter"),
        invalid(&[("code_challenge_method", "")], "Missing code_challenge_method parameter"),
        invalid(
            &[("code_challenge_method", "plain")],
            "Parameter value for code_challenge_method is not supported. Supported values are: [S256]",
        ),
        invalid(
            &[("acr_values", "sid_ee sid_lv")],
            &format!("Invalid acr_values provided. Client: [{client}] is not allowed to use acr [sid_lv]"),
        ),
        invalid(&[("acr_values", "sid mid_lv")], &format!("Invalid acr values: [mid_lv]. {SUPPORTED}")),
        invalid(&[("acr_values", substantial)], &format!("Invalid acr values: [{substantial}]. {SUPPORTED}")),
    ]
}

impl Row {
    pub fn state(&self) -> Option<&'static str> {
        self.changes.iter().all(|(name, _)| name != "state").then_some("the-state")
    }
}

async fn push(client: &Client, changes: Changes<'_>) -> Reply {
    client.post("par", &pairs(&client.request(changes))).await
}

#[tokio::test]
async fn the_rows_that_par_and_authorize_share() {
    let gate = Gate::start().await;
    let shop = gate.client("shop");
    for row in common_rows("shop") {
        let changes = pairs(&row.changes);
        assert_eq!(push(&shop, &changes).await.refused(400, &row.refusal.0), row.refusal.1);
        assert_eq!(redirected(&Browser::default().get(&shop.authorize_url(&changes)).await, row.state()), row.refusal);
    }
    let no_pkce = [("code_challenge", ""), ("code_challenge_method", "")];
    assert_eq!(push(&shop, &no_pkce).await.refused(400, "invalid_request"), "Missing code_challenge parameter");
    let longest = format!("{}€[]^|", "x".repeat(35));
    push(&shop, &[(MESSAGE, &longest), (FORMAT, "GSM-7"), ("nonce", "")]).await.ok();
}

#[tokio::test]
async fn pars_own_rows() {
    let gate = Gate::start().await;
    let shop = gate.client("shop");
    let rows = [
        (("client_id", ""), "Missing client_id parameter"),
        (("redirect_uri", "https://shop.example/other"), "Invalid redirect_uri."),
        (("request_uri", "urn:ietf:params:oauth:request_uri:x"), "authorization request not found for provided uri"),
    ];
    for (change, words) in rows {
        assert_eq!(push(&shop, &[change]).await.refused(400, "invalid_request"), words);
    }
    let unknown = Client { id: "nobody".into(), ..shop.clone() };
    for stranger in [shop.with_secret(Some("wrong")), shop.with_secret(None), shop.at("192.0.2.7"), unknown] {
        assert_eq!(push(&stranger, &[]).await.refused(401, "invalid_client"), NOT_AUTHENTICATED);
    }
}

#[tokio::test]
async fn pars_response_errors() {
    let gate = Gate::start().await;
    let (shop, url) = (gate.client("shop"), format!("{}/par", gate.issuer));
    assert_eq!(
        Reply::of(http().get(&url)).await.refused(405, "invalid_request"),
        "Method [GET] not allowed for URI [/par]. Allowed methods: [POST]"
    );
    assert_eq!(
        Reply::of(http().post(&url).form(&[("x", "x".repeat(69_998))])).await.refused(413, "invalid_request"),
        "The content length [70000] exceeds the maximum allowed content length [65536]"
    );
    assert_eq!(
        Reply::of(http().post(&url).json(&json!({}))).await.refused(415, "invalid_request"),
        "Content Type [application/json] not allowed. Allowed types: [application/x-www-form-urlencoded]"
    );
    gate.admin("PATCH", "", json!({ "pushed_requests_per_minute": 1 })).await.ok();
    push(&shop, &[]).await.ok();
    assert_eq!(push(&shop, &[]).await.refused(429, "too_many_requests"), "Too many pending PAR requests");

    // A store that has lost a table cannot keep the request.
    gate.server.runtime.log.database().run_script("ALTER TABLE transient RENAME TO lost").await.unwrap();
    assert_eq!(
        push(&gate.client("bank"), &[]).await.refused(500, "server_error"),
        "The authorization server encountered an unexpected condition that prevented it from fulfilling the request"
    );
}

#[tokio::test]
async fn authorizes_own_rows_are_pages_until_the_redirect_uri_is_known() {
    let gate = Gate::start().await;
    let (shop, mut browser) = (gate.client("shop"), Browser::default());
    let rows = [
        (("client_id", ""), "Missing client_id parameter"),
        (("redirect_uri", ""), "Missing required parameters - request_uri or [redirect_uri]"),
        (("redirect_uri", "https://shop.example/other"), "Invalid redirect_uri."),
    ];
    for (change, words) in rows {
        assert_eq!(browser.get(&shop.authorize_url(&[change])).await.error_page("invalid_request"), words);
    }
    let incomplete = browser.get(&shop.authorize_url(&[("scope", ""), ("response_type", "")])).await;
    let words = "Missing required parameters - request_uri or [response_type, scope]";
    assert_eq!(redirected(&incomplete, Some("the-state")), ("invalid_request".into(), words.into()));

    let unknown = browser.get(&shop.authorize_url(&[("client_id", "nobody")])).await;
    assert_eq!(
        (unknown.status, unknown.select("#error, #description", None)),
        (401, vec!["invalid_client".into(), NOT_AUTHENTICATED.into()])
    );

    let pushed = push(&shop, &[]).await.ok();
    let url =
        format!("{}/authorize?client_id=shop&request_uri={}", gate.issuer, pushed["request_uri"].as_str().unwrap());
    gate.server.advance(80);
    assert_eq!(browser.get(&url).await.status, 302);
    gate.server.advance(10);
    assert_eq!(browser.get(&url).await.error_page("invalid_request"), "Request_uri invalid or expired");
}
