//! What a client may say about itself.

/// Only an administrator sets any other setting. A client that sends one is treated as if it had not (RFC 7591 §2).
#[rustfmt::skip]
pub const SELF_REGISTERED: &[&str] = &[
    "client_name", "client_uri", "logo_uri", "policy_uri", "tos_uri", "initiate_login_uri", "contacts", "software_id",
    "software_version", "application_type", "profile", "keep_client_authorization_after_expiration", "redirect_uris",
    "allowed_origins", "grant_types", "response_types", "scope", "require_second_factor", "require_pkce",
    "require_pushed_authorization_requests", "require_auth_time", "default_max_age", "default_acr_values",
    "token_endpoint_auth_method", "token_endpoint_auth_signing_alg", "tls_client_auth_subject_dn",
    "tls_client_auth_san_dns", "tls_client_auth_san_uri", "jwks", "jwks_uri", "request_uris",
    "require_signed_request_object", "request_object_signing_alg", "request_object_encryption_alg",
    "request_object_encryption_enc", "subject_type", "sector_identifier_uri", "id_token_signed_response_alg",
    "id_token_encrypted_response_alg", "id_token_encrypted_response_enc", "userinfo_signed_response_alg",
    "userinfo_encrypted_response_alg", "userinfo_encrypted_response_enc", "authorization_signed_response_alg",
    "authorization_encrypted_response_alg", "authorization_encrypted_response_enc", "access_token_format",
    "access_token_signing_alg", "script_claims_in_jwt", "dpop_bound_access_tokens",
    "tls_client_certificate_bound_access_tokens", "post_logout_redirect_uris", "backchannel_logout_uri",
    "backchannel_logout_session_required", "frontchannel_logout_uri", "frontchannel_logout_session_required",
];
