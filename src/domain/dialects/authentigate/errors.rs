//! Authentigate's error tables. Its clients may match on these words, so they are kept to the letter.

use crate::domain::dialects::{Endpoint, Rewording, rewording::at};

const PAR: &[Endpoint] = &[Endpoint::PushedAuthorization];
const AUTHORIZE: &[Endpoint] = &[Endpoint::Authorization];
const REQUESTS: &[Endpoint] = &[Endpoint::PushedAuthorization, Endpoint::Authorization];
const TOKEN: &[Endpoint] = &[Endpoint::Token];
const ALL: &[Endpoint] = &[Endpoint::PushedAuthorization, Endpoint::Authorization, Endpoint::Token];

const UNEXPECTED: &str =
    "The authorization server encountered an unexpected condition that prevented it from fulfilling the request";
const NOT_AUTHENTICATED: &str = "Client authentication failed (e.g., unknown client, no client authentication \
    included, or unsupported authentication method).";
const MALFORMED: &str = "The request is missing a required parameter, includes an unsupported parameter value (other \
    than grant type), repeats a parameter, includes multiple credentials, utilizes more than one mechanism for \
    authenticating the client, or is otherwise malformed.";
const BAD_CODE: &str = "The provided authorization code is invalid, expired, revoked, does not match the redirection \
    URI used in the authorization request, or was issued to another client.";
const NO_BODY: &str = "Required Body [tokenRequest] not specified";
const NO_SUCH_GRANT: &str = "The authorization grant type is not supported by the authorization server.";

const fn invalid(endpoints: &'static [Endpoint], cause: &'static str, words: &'static str) -> Rewording {
    at(endpoints, cause).code("invalid_request").status(400).says(words)
}

#[rustfmt::skip]
pub(super) const ERRORS: &[Rewording] = &[
    at(PAR, "method").says("Method [{0}] not allowed for URI [/par]. Allowed methods: [POST]"),
    at(PAR, "too_large").says("The content length [{0}] exceeds the maximum allowed content length [{1}]"),
    at(PAR, "media_type").status(415)
        .says("Content Type [{0}] not allowed. Allowed types: [application/x-www-form-urlencoded]"),
    at(PAR, "throttled").code("too_many_requests").says("Too many pending PAR requests"),
    at(PAR, "unavailable").code("server_error").status(500).says(UNEXPECTED),
    invalid(PAR, "request_uri", "authorization request not found for provided uri"),
    invalid(AUTHORIZE, "invalid_request_uri", "Request_uri invalid or expired"),
    at(AUTHORIZE, "cancelled").code("user_cancel").says("User canceled authentication"),
    invalid(AUTHORIZE, "incomplete", "Missing required parameters - request_uri or [{0}]"),
    invalid(REQUESTS, "incomplete.signed", "Missing required parameters - [{0}]"),
    at(REQUESTS, "invalid_scope")
        .says("The requested scope is invalid. Client: [{1}] is not allowed to request scope value(s): [{0}]"),
    invalid(REQUESTS, "no_openid", "The scope must include an openid value"),
    at(REQUESTS, "response_type").code("unsupported_response_type")
        .says("The authorization server does not support obtaining an authorization code using this method."),
    invalid(REQUESTS, "response_type.signed",
        "Unsupported response_type parameter: Unsupported OpenID Connect response type value: {0}"),
    invalid(REQUESTS, "missing", "Missing {0} parameter"),
    invalid(REQUESTS, "challenge_method",
        "Parameter value for code_challenge_method is not supported. Supported values are: [S256]"),
    invalid(REQUESTS, "unregistered_uri.redirect", "Invalid redirect_uri."),
    invalid(REQUESTS, "object", "Invalid signed request JWT"),
    invalid(REQUESTS, "object.form", "Failed to extract claims from JWT"),
    invalid(REQUESTS, "object.keys", "Invalid client assertion."),
    invalid(REQUESTS, "object.iss", "Signed request 'iss' does not match provided client_id."),
    invalid(REQUESTS, "object.iss.missing", "Invalid 'iss' value."),
    invalid(REQUESTS, "object.jti", "Invalid 'jti' value."),
    invalid(REQUESTS, "object.exp", "Invalid 'exp' value."),
    invalid(REQUESTS, "object.iat", "Invalid 'iat' value."),
    invalid(REQUESTS, "object.aud", "Invalid 'aud' for request object (must match OP issuer)."),
    invalid(REQUESTS, "object.aud.missing", "Invalid 'aud' for request object (none provided)."),
    invalid(REQUESTS, "object.sub", "Invalid 'sub' value: must match client_id"),
    invalid(REQUESTS, "object.request", "Parameter 'request' is not allowed inside signed 'request' JWT parameter."),
    invalid(REQUESTS, "object.differs",
        "Parameter '{0}' included in signed 'request' JWT parameter does not match the one provided in request."),
    at(ALL, "invalid_client").status(401).says(NOT_AUTHENTICATED),
    invalid(TOKEN, "missing.body", NO_BODY),
    invalid(TOKEN, "no_credentials.no_body", NO_BODY),
    invalid(TOKEN, "missing.grant_type", "'grant’ must not be blank"),
    invalid(TOKEN, "missing.code", "'code’ must not be blank"),
    invalid(TOKEN, "code.no_redirect_uri", "'redirectUri’ must not be null"),
    invalid(TOKEN, "missing.client_assertion", "Missing 'client_assertion’ parameter."),
    invalid(TOKEN, "missing.client_assertion_type", "Missing 'client_assertion_type' parameter."),
    invalid(TOKEN, "assertion_type", "Invalid client assertion type."),
    invalid(TOKEN, "code.expired", "Session is expired."),
    invalid(TOKEN, "code.no_verifier", "Missing code_verifier parameter"),
    invalid(TOKEN, "code.no_challenge", "No code_challenge parameter was provided previously"),
    at(TOKEN, "invalid_request").says(MALFORMED),
    invalid(TOKEN, "assertion", "Invalid client assertion."),
    invalid(TOKEN, "assertion.iss", "Invalid 'iss' value."),
    invalid(TOKEN, "assertion.sub", "Invalid 'sub' value."),
    invalid(TOKEN, "assertion.jti", "Invalid 'jti' value."),
    invalid(TOKEN, "assertion.aud", "Invalid 'aud' value."),
    invalid(TOKEN, "assertion.exp", "Invalid 'exp' value."),
    invalid(TOKEN, "assertion.iat", "Invalid 'iat' value."),
    at(TOKEN, "invalid_grant").says(BAD_CODE),
    at(TOKEN, "unsupported_grant_type").says(NO_SUCH_GRANT),
    at(TOKEN, "unauthorized_client").code("unsupported_grant_type").says(NO_SUCH_GRANT),
    at(TOKEN, "code.other_client").code("invalid_client").status(401)
        .says("Authenticated client id ({0}) and session client value ({1}) do not match"),
    at(ALL, "two_clients").code("invalid_client").status(401)
        .says("Authenticated client id ({0}) and authentication request client value ({1}) do not match"),
];
