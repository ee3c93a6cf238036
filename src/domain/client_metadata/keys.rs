//! Checks how a client proves who it is, and the keys and algorithms that it names.

use std::net::Ipv4Addr;

use annalist_projections::{
    client::{AuthMethod, ClientSettings},
    realm::Realm,
};

use super::{Checked, Named};
use crate::{
    domain::{ValidationError, address::address_fits},
    jose::{Algorithm, Cipher, KeySet, KeyWrap, PublicKey},
};

/// FAPI 2.0 §5.4.
pub const FAPI_ALGORITHMS: [Algorithm; 3] = [Algorithm::PS256, Algorithm::ES256, Algorithm::EdDSA];

fn has_keys(client: &ClientSettings) -> bool {
    client.jwks.is_some() || client.jwks_uri.is_some()
}

pub(super) fn credentials(client: &ClientSettings) -> Checked {
    ValidationError::unless(
        client.jwks.is_none() || client.jwks_uri.is_none(),
        "jwks",
        "cannot be given beside jwks_uri",
    )?;
    client
        .jwks
        .iter()
        .try_for_each(|jwks| KeySet::parse(jwks).map(drop))
        .map_err(|error| ValidationError::new("jwks", error))?;
    let method = client.token_endpoint_auth_method;
    let by_key = matches!(method, Some(AuthMethod::PrivateKeyJwt | AuthMethod::SelfSignedTls));
    ValidationError::unless(!by_key || has_keys(client), "token_endpoint_auth_method", "needs jwks or jwks_uri")?;
    let names = [&client.tls_client_auth_subject_dn, &client.tls_client_auth_san_dns, &client.tls_client_auth_san_uri];
    // RFC 8705 §2.1.2.
    let advice = "tls_client_auth needs exactly one of tls_client_auth_subject_dn, _san_dns and _san_uri";
    let is_named = names.into_iter().flatten().filter(|name| !name.trim().is_empty()).count() == 1;
    ValidationError::unless(method != Some(AuthMethod::Tls) || is_named, "token_endpoint_auth_method", advice)?;
    match client.ip_patterns.iter().find(|pattern| address_fits(pattern, Ipv4Addr::LOCALHOST.into()).is_none()) {
        Some(pattern) => {
            Err(ValidationError::new("ip_patterns", format!("`{pattern}` is not like 192.0.2.0/24 or 192.0.2.*")))
        }
        None => Ok(()),
    }
}

/// The algorithms that we sign with for this client, and then those that it signs with.
fn signing_fields(client: &ClientSettings) -> [Named<'_>; 6] {
    [
        ("id_token_signed_response_alg", &client.id_token_signed_response_alg),
        ("userinfo_signed_response_alg", &client.userinfo_signed_response_alg),
        ("authorization_signed_response_alg", &client.authorization_signed_response_alg),
        ("access_token_signing_alg", &client.access_token_signing_alg),
        ("request_object_signing_alg", &client.request_object_signing_alg),
        ("token_endpoint_auth_signing_alg", &client.token_endpoint_auth_signing_alg),
    ]
}

pub(super) fn signatures(client: &ClientSettings) -> Checked {
    for (field, name) in signing_fields(client).into_iter().filter_map(|(field, name)| Some((field, name.as_ref()?))) {
        let known = Algorithm::ALL.map(Algorithm::as_str);
        let algorithm: Algorithm =
            name.parse().map_err(|_| ValidationError::unknown(field, "supported algorithm", name, known))?;
        let fault = match (field, algorithm.is_symmetric(), client.token_endpoint_auth_method) {
            (_, true, Some(AuthMethod::None)) => Some("needs a secret, which a public client does not have"),
            ("access_token_signing_alg", true, _) => Some("must be one that an API can verify with a public key"),
            ("token_endpoint_auth_signing_alg", true, Some(AuthMethod::PrivateKeyJwt))
            | ("token_endpoint_auth_signing_alg", false, Some(AuthMethod::SecretJwt)) => {
                Some("does not fit token_endpoint_auth_method")
            }
            ("request_object_signing_alg", false, _) if !has_keys(client) => Some("needs jwks or jwks_uri"),
            _ if client.is_fapi() && !FAPI_ALGORITHMS.contains(&algorithm) => Some("is not PS256, ES256 or EdDSA"),
            _ => None,
        };
        fault.map_or(Ok(()), |fault| Err(ValidationError::new(field, format!("{name} {fault}"))))?;
    }
    Ok(())
}

fn encryption_fields(client: &ClientSettings) -> [(&'static str, &Option<String>, &Option<String>); 4] {
    let c = client;
    [
        ("id_token_encrypted_response", &c.id_token_encrypted_response_alg, &c.id_token_encrypted_response_enc),
        ("userinfo_encrypted_response", &c.userinfo_encrypted_response_alg, &c.userinfo_encrypted_response_enc),
        (
            "authorization_encrypted_response",
            &c.authorization_encrypted_response_alg,
            &c.authorization_encrypted_response_enc,
        ),
        ("request_object_encryption", &c.request_object_encryption_alg, &c.request_object_encryption_enc),
    ]
}

pub(super) fn encryption(client: &ClientSettings) -> Checked {
    for (stem, alg, enc) in encryption_fields(client) {
        let (alg_field, enc_field) = (&format!("{stem}_alg"), &format!("{stem}_enc"));
        if let Some(name) = enc.as_ref().filter(|name| name.parse::<Cipher>().is_err()) {
            return Err(ValidationError::unknown(enc_field, "supported cipher", name, Cipher::ALL.map(Cipher::as_str)));
        }
        let Some(name) = alg else {
            ValidationError::unless(enc.is_none(), enc_field, format_args!("needs {alg_field}"))?;
            continue;
        };
        let known = KeyWrap::ALL.map(KeyWrap::as_str);
        let wrap: KeyWrap =
            name.parse().map_err(|_| ValidationError::unknown(alg_field, "supported algorithm", name, known))?;
        if wrap.is_symmetric() {
            ValidationError::unless(
                !client.is_public(),
                alg_field,
                "needs a secret, which a public client does not have",
            )?;
        } else if stem != "request_object_encryption" {
            let inline = client.jwks.as_ref().and_then(|jwks| KeySet::parse(jwks).ok());
            let has_key = inline.map_or(has_keys(client), |keys| keys.encryption_key(wrap).is_some());
            ValidationError::unless(
                has_key,
                alg_field,
                format_args!("{name} needs a key that fits it, in jwks or at jwks_uri"),
            )?;
        }
    }
    Ok(())
}

/// RFC 7518 §3.2: a key for HMAC is at least as long as the hash. 0 if the secret is no key.
pub fn secret_bytes_needed(client: &ClientSettings) -> usize {
    let for_signing = signing_fields(client).into_iter().map(|(_, name)| match name.as_deref() {
        Some("HS256") => 32,
        Some("HS384") => 48,
        Some("HS512") => 64,
        _ => 0,
    });
    let wraps = encryption_fields(client).into_iter().filter_map(|(_, alg, _)| alg.as_ref()?.parse::<KeyWrap>().ok());
    let is_key =
        client.token_endpoint_auth_method == Some(AuthMethod::SecretJwt) || { wraps }.any(KeyWrap::is_symmetric);
    for_signing.chain(is_key.then_some(32)).max().unwrap_or_default()
}

pub(super) fn pinned_key(realm: &Realm, client: &ClientSettings) -> Checked {
    let Some(kid) = &client.signing_kid else { return Ok(()) };
    let keys = || realm.keys.iter().filter(|key| key.slot()[0] == Some("sig") && key.private_key.is_some());
    let unknown = || ValidationError::unknown("signing_kid", "signing key", kid, keys().map(|key| key.kid.as_str()));
    let key = keys().find(|key| key.kid == *kid).ok_or_else(unknown)?;
    let key_type = PublicKey::from_jwk(&key.jwk.clone().into()).ok().map(|key| key.key_type());
    let algorithm = client.id_token_signed_response_alg.as_ref().and_then(|name| name.parse().ok());
    let fits = algorithm.unwrap_or(Algorithm::RS256).key_type() == key_type;
    ValidationError::unless(fits, "signing_kid", "names a key that does not fit id_token_signed_response_alg")
}
