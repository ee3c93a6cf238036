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
    /// By default an ID token lives as long as an access token.
    IdTokenLivesAsAccessToken,
    /// A request is refused if the person has none of its scopes but `openid`.
    ScopeInCommon,
    /// Client credentials name an organization, and perhaps a user, among their scopes.
    OrganizationScopes,
    /// After changing a temporary password, the person signs in again.
    SecondSignIn,
    /// Userinfo and client info take the access token in the query too.
    TokenInQuery,
    /// `clientinfo` tells an access token's holder the public metadata of its client.
    ClientInfo,
    /// A scope that the realm does not know is left out, and is no error.
    UnknownScopesIgnored,
    /// A client may combine the words of its response types.
    ResponseTypesCombine,
    /// A client that registers itself is a web client unless it says otherwise, and a native one has no https URI.
    StrictApplicationTypes,
    /// Logout needs `id_token_hint`.
    LogoutNeedsHint,
    /// A client that fails to authenticate gets 401 only if it used the `Authorization` header, and otherwise 400.
    ChallengeOnlyHeader,
    /// An authorization request needs `state`.
    StateRequired,
    /// An authorization request needs `scope`.
    ScopeRequired,
    /// ID tokens and access tokens have `ver`.
    VersionedTokens,
    /// An ID token has `idp` and `jti`, and an access token `cid`, `uid` and `scp`.
    IdentifierClaims,
    /// An access token's `sub` is the username, unless the client is pairwise or the name is an unverified address.
    UsernameAsSubject,
    /// Beside an access token, an ID token has `name`, `preferred_username` and `email`; otherwise, every claim.
    BriefIdToken,
    /// A request fails if `groups` would list more than 100.
    LimitedGroups,
    /// Userinfo refuses a token whose scopes give no claim.
    UserinfoNeedsClaims,
    /// A confidential client may introspect any access token.
    OpenIntrospection,
    /// A client may introspect its own ID tokens.
    IdTokenIntrospection,
    /// Introspection names the user and the browser.
    HolderInIntrospection,
    /// Revoking another client's token does nothing, and is no error.
    SilentRevocation,
    /// A refresh token comes only with `offline_access`.
    RefreshNeedsOffline,
    /// A response can go to the window that framed or opened ours, by `postMessage`.
    PostMessage,
    /// An authorization request can bring a one-time ticket for a session that an API opened.
    SessionTickets,
    /// Every client's subjects are pairwise.
    PairwiseSubjects,
    /// A client needs PKCE unless it authenticates by `private_key_jwt`.
    PkceUnlessKey,
    /// Every request needs a sign-in of its own.
    NoSingleSignOn,
    /// A request names `client_id`, `response_type` and a `scope` with `openid` outside any request object, and a
    /// request object has `iss`, `sub`, `aud`, `jti` and `exp`.
    CompleteRequests,
    /// The ID token repeats the request's parameters, and the response its `redirect_uri`.
    RequestEchoed,
    /// The eID methods are the only way in, so their levels are the only `acr` values.
    EidOnly,
    /// The page of eID methods has an address of its own and lists what is shared, so no consent page follows.
    ConsentAtEid,
    /// A person's claims come in one object, `attributes`, keyed by the scopes as they were asked for.
    AttributesClaim,
    /// Each refresh token has the whole lifetime, rather than what is left of the first one's.
    RefreshRenews,
    /// A registration's update leaves the fields that it does not name as they are.
    PartialUpdates,
    /// Client credentials that ask for `openid` get their token without it.
    OpenidIgnoredForClients,
    /// `acr_values` may say `basic` for one factor and `otp` for two, and tokens then have that word.
    NamedAcrValues,
    /// A `private_key_jwt` client that also has a secret may push its requests with Basic credentials.
    BasicAtPar,
    /// A confidential client's refresh tokens do not rotate, unless it sets `rotate_refresh_tokens`.
    StaticRefreshTokens,
    /// An access token has its scopes' claims.
    ClaimsInAccessToken,
    /// Tokens have `typ`, `azp` and `sid`, and no `amr`. An access token's header says `JWT`, and it has no `aud` unless
    /// something gives it one. A token response names its session.
    AuthorizedParty,
    /// `acr` is `1`, unless the request asked for a level.
    AcrOnRequest,
    /// A mapper's claim is left out if it is an empty list or map, and so is each such part of it.
    EmptyClaimsOmitted,
    /// A scope of the realm's may take the place of a built-in one.
    ScopesRedefinable,
    /// A client's own tokens can have identity scopes, with the username `service-account-<client_id>`.
    ServiceAccounts,
    /// A confidential client may introspect the access tokens that name it in `aud`.
    AudienceIntrospection,
    /// A client can end a session by posting its refresh token to the logout endpoint.
    LogoutByRefreshToken,
    /// The session iframe also takes a `sid` in place of `session_state`.
    SessionCheckBySid,
    /// A refresh token has the three parts of a JWT, for libraries that decode it. Its only claim is `typ`.
    JwtShapedRefreshTokens,
}

impl Convention {
    /// Those that were split from another, and are on wherever that one is unless the realm says otherwise.
    pub const SPLIT_OFF: [(Self, Self); 5] = [
        (Self::IdTokenLivesAsAccessToken, Self::IdTokenAtUserinfo),
        (Self::IdentifierClaims, Self::VersionedTokens),
        (Self::IdTokenIntrospection, Self::OpenIntrospection),
        (Self::HolderInIntrospection, Self::OpenIntrospection),
        (Self::ConsentAtEid, Self::EidOnly),
    ];

    /// The convention that this one was split from.
    pub fn follows(self) -> Option<Self> {
        Self::SPLIT_OFF.into_iter().find_map(|(part, whole)| (part == self).then_some(whole))
    }
}
