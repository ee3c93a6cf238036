//! The FAPI 2.0 Security Profile's plan. Each module runs for every variant that it applies to.

mod authorization;
mod dpop;
mod pushed;
mod token;

use serde_json::{Value, json};

use super::{
    jwt::{Key, changed},
    party::Party,
    stage::{self, TELLER, TELLER_NAME},
};
use crate::harness::Server;

/// How the client authenticates, and whether its tokens are bound by DPoP or else by its certificate.
type Variant = (&'static str, bool);

const ALL: &[Variant] =
    &[("private_key_jwt", true), ("tls_client_auth", true), ("private_key_jwt", false), ("tls_client_auth", false)];
const BY_DPOP: &[Variant] = &[ALL[0], ALL[1]];
const BY_ASSERTION: &[Variant] = &[ALL[0], ALL[2]];

async fn party(server: &Server, (method, by_dpop): Variant, changes: Value) -> Party {
    let settings = json!({
        "profile": "fapi2",
        "grant_types": ["authorization_code", "refresh_token"],
        "token_endpoint_auth_method": method,
        "tls_client_auth_subject_dn": TELLER_NAME,
        "dpop_bound_access_tokens": by_dpop,
        "tls_client_certificate_bound_access_tokens": !by_dpop,
    });
    let party = Party::new(server, changed(settings, &changes)).await.proving(by_dpop.then(|| Key::new("ES256")));
    if by_dpop && method == "private_key_jwt" { party } else { party.showing(TELLER) }
}

/// Runs a check with the plan's two clients. The first keeps one browser throughout, to spare password hashes.
async fn each_pair_on(server: &Server, variants: &[Variant], mut check: impl AsyncFnMut(&mut Party, &mut Party)) {
    let (mut browser, second) = (None, json!({ "redirect_uris": ["https://rp.example/cb?dummy1=lorem&dummy2=ipsum"] }));
    for variant in variants {
        println!("{variant:?}");
        let (mut rp, mut other) =
            (party(server, *variant, json!({})).await, party(server, *variant, second.clone()).await);
        rp.browser = browser.unwrap_or(rp.browser);
        check(&mut rp, &mut other).await;
        browser = Some(rp.browser);
    }
}

async fn each_pair(variants: &[Variant], check: impl AsyncFnMut(&mut Party, &mut Party)) {
    each_pair_on(&*stage::shared().await, variants, check).await;
}

async fn each(variants: &[Variant], mut check: impl AsyncFnMut(&mut Party)) {
    each_pair(variants, async |rp, _| check(rp).await).await;
}
