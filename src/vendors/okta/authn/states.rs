//! What the Authentication API answers in each state of a transaction.

use annalist_events::{Secret, Time};
use annalist_projections::user::User;
use serde_json::{Value, json};

use super::{TOTP_ID, TOTP_TYPE};
use crate::{
    domain::password,
    login::transaction::{Need, Transaction},
    runtime::LiveRealm,
    vendors::okta::{
        error::{Code, Error},
        shapes::{self, link, timestamp},
    },
};

fn post(realm: &LiveRealm, path: &str) -> Value {
    link(realm, &format!("/authn{path}"), &["POST"])
}

fn named(name: &str, mut link: Value) -> Value {
    link["name"] = name.into();
    link
}

/// Any authenticator app works. Okta calls that factor Google's, and its own app `OKTA`.
fn factor(user: &User, links: Value) -> Value {
    json!({
        "id": TOTP_ID,
        "factorType": TOTP_TYPE,
        "provider": "GOOGLE",
        "vendorName": "GOOGLE",
        "profile": { "credentialId": user.profile.username },
        "_links": links,
    })
}

fn activation(seed: &Secret) -> Value {
    json!({ "activation": { "timeStep": 30, "sharedSecret": seed, "encoding": "base32", "keyLength": 6 } })
}

fn complexity(realm: &LiveRealm) -> Value {
    json!({
        "minLength": password::min_length(&realm.state.settings.passwords),
        "minLowerCase": 0,
        "minUpperCase": 0,
        "minNumber": 0,
        "minSymbol": 0,
        "excludeUsername": true,
    })
}

pub(super) fn unfinished(realm: &LiveRealm, transaction: &Transaction, need: Need) -> Result<Value, Error> {
    let user = &transaction.proof.user;
    let (status, mut embedded, mut links) = match (need, &transaction.seed) {
        (Need::SecondFactor, _) if user.factors.totp_seed.is_some() => {
            let verify = post(realm, &format!("/factors/{TOTP_ID}/verify"));
            ("MFA_REQUIRED", json!({ "factors": [factor(user, json!({ "verify": verify }))] }), json!({}))
        }
        (Need::Enrolment, None) => {
            let mut offered = factor(user, json!({ "enroll": post(realm, "/factors") }));
            (offered["status"], offered["enrollment"]) = ("NOT_SETUP".into(), "REQUIRED".into());
            ("MFA_ENROLL", json!({ "factors": [offered] }), json!({}))
        }
        (Need::Enrolment, Some(seed)) => {
            let mut chosen = factor(user, json!({}));
            chosen["_embedded"] = activation(seed);
            let next = named("activate", post(realm, &format!("/factors/{TOTP_ID}/lifecycle/activate")));
            (
                "MFA_ENROLL_ACTIVATE",
                json!({ "factor": chosen }),
                json!({ "next": next, "prev": post(realm, "/previous") }),
            )
        }
        (Need::NewPassword, _) => {
            let next = named("changePassword", post(realm, "/credentials/change_password"));
            ("PASSWORD_EXPIRED", json!({ "policy": { "complexity": complexity(realm) } }), json!({ "next": next }))
        }
        (Need::SecondFactor, _) => {
            return Err(
                Code::AuthenticationFailed.because("this account's factor is a passkey; sign in at the realm's page")
            );
        }
    };
    (embedded["user"], links["cancel"]) = (shapes::user(user), post(realm, "/cancel"));
    Ok(json!({
        "status": status,
        "stateToken": transaction.token,
        "expiresAt": timestamp(transaction.expires_at),
        "_embedded": embedded,
        "_links": links,
    }))
}

pub(super) fn success(user: &User, session_token: &str, expires_at: Time) -> Value {
    json!({
        "status": "SUCCESS",
        "sessionToken": session_token,
        "expiresAt": timestamp(expires_at),
        "_embedded": { "user": shapes::user(user) },
    })
}
