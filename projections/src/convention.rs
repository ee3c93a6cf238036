//! Ways of behaving that a dialect switches on, and that any realm can switch on or off in `[realm.conventions]`.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Convention {
    /// An ID token has its scopes' claims even when an access token comes with it.
    ClaimsInIdToken,
    /// ID tokens and access tokens have `nbf`.
    NotBefore,
    /// A JWT access token has `scope` as an array.
    ScopeAsArray,
    /// An access token's `aud` names the issuer as well as its APIs.
    IssuerInAudience,
    /// Introspection shows an API only its own scopes and audience.
    ApisSeeOwnScopes,
    /// Introspection has `amr` as text.
    AmrAsText,
    /// A reference access token is 64 hexadecimal digits.
    HexTokens,
    /// Every access token is a JWT.
    JwtAccessTokens,
    /// Only RSA keys are published, as RS256, and nothing else signs.
    OnlyRs256,
    /// A grant outlives its session without `offline_access`.
    OfflineGrants,
    /// A `max_age` above 0 also limits how long the grant's tokens live.
    MaxAgeLimitsTokens,
    /// Userinfo takes an ID token too, while its grant is live.
    IdTokenAtUserinfo,
    /// A request is refused if the person has none of its scopes but `openid`.
    ScopeInCommon,
    /// Client credentials name an organization, and perhaps a user, among their scopes.
    OrganizationScopes,
    /// After changing a temporary password, the person signs in again.
    SecondSignIn,
}
