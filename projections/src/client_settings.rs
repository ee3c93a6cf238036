//! What a client is registered for. The names are those of OpenID dynamic registration wherever one exists.

use annalist_events::{ClientId, Time, change::Fields};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    as_json,
    assignments::{Access, assignable},
};

/// Declares an enum whose variants are words of the protocol.
macro_rules! words {
    ($(#[$attribute:meta])* $Name:ident { $($(#[$default:meta])* $Variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        pub enum $Name { $($(#[$default])* #[serde(rename = $word)] $Variant),+ }

        impl $Name {
            pub const ALL: &[Self] = &[$(Self::$Variant),+];

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$Variant => $word),+ }
            }

            pub fn parse(word: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|known| known.as_str() == word)
            }
        }
    };
}

words!(GrantType {
    AuthorizationCode = "authorization_code",
    Implicit = "implicit",
    RefreshToken = "refresh_token",
    ClientCredentials = "client_credentials",
    Password = "password",
    DeviceCode = "urn:ietf:params:oauth:grant-type:device_code",
    JwtBearer = "urn:ietf:params:oauth:grant-type:jwt-bearer",
    TokenExchange = "urn:ietf:params:oauth:grant-type:token-exchange",
});
words!(ResponseType {
    Code = "code",
    IdToken = "id_token",
    Token = "token",
    IdTokenToken = "id_token token",
    CodeIdToken = "code id_token",
    CodeToken = "code token",
    CodeIdTokenToken = "code id_token token",
});
words!(AuthMethod {
    Basic = "client_secret_basic",
    Post = "client_secret_post",
    SecretJwt = "client_secret_jwt",
    PrivateKeyJwt = "private_key_jwt",
    Tls = "tls_client_auth",
    SelfSignedTls = "self_signed_tls_client_auth",
    None = "none",
});
words!(ApplicationType { Web = "web", Native = "native" });
words!(SecurityProfile { Fapi2 = "fapi2" });
words!(#[derive(Default)] SubjectType { #[default] Public = "public", Pairwise = "pairwise" });
words!(#[derive(Default)] TokenFormat { #[default] Reference = "reference", Jwt = "jwt" });

impl GrantType {
    /// Whether it gives tokens for a person who is not at one of our pages.
    pub fn is_privileged(self) -> bool {
        matches!(self, Self::Password | Self::JwtBearer | Self::TokenExchange)
    }
}

impl ResponseType {
    /// RFC 6749 §3.1.1: the order of the words does not matter.
    pub fn in_any_order(text: &str) -> Option<Self> {
        let mut words: Vec<&str> = text.split_ascii_whitespace().collect();
        words.sort_unstable();
        Self::parse(&words.join(" "))
    }

    pub fn has(self, word: &str) -> bool {
        self.as_str().split(' ').any(|own| own == word)
    }
}

/// A `[[clients]]` table of a realm file, less its secret. Lifetimes are in seconds; one not set is the realm's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClientSettings {
    #[schemars(with = "String")]
    pub client_id: ClientId,
    pub client_name: Option<String>,
    pub client_uri: Option<String>,
    pub logo_uri: Option<String>,
    /// An SVG, PNG or JPEG in base64, for the eID pages.
    pub logo: Option<String>,
    /// Of the eID pages, like `#f4efe6`.
    pub background_color: Option<String>,
    pub policy_uri: Option<String>,
    pub tos_uri: Option<String>,
    pub initiate_login_uri: Option<String>,
    pub contacts: Vec<String>,
    pub software_id: Option<String>,
    pub software_version: Option<String>,
    pub application_type: Option<ApplicationType>,
    pub profile: Option<SecurityProfile>,
    /// Free data, which the introspection script can read.
    #[serde(with = "as_json")]
    #[schemars(with = "Fields")]
    pub custom_attributes: Fields,
    /// From then on it is refused.
    #[schemars(with = "Option<String>")]
    pub expires_at: Option<Time>,
    /// Its grants and consents outlast `expires_at`.
    pub keep_client_authorization_after_expiration: bool,

    pub redirect_uris: Vec<String>,
    /// Browser origins that may call the endpoints, besides those of the redirect URIs.
    pub allowed_origins: Vec<String>,
    pub grant_types: Option<Vec<GrantType>>,
    pub response_types: Option<Vec<ResponseType>>,
    pub scope: Option<String>,
    /// Skips the consent page.
    pub trusted: bool,
    /// The first assignment makes it `assigned`, and only stating `everyone` opens it again.
    pub access: Option<Access>,
    /// Users and groups are kept by id.
    pub assigned_users: Vec<String>,
    pub assigned_groups: Vec<String>,
    /// The codes of the organizations that it may act for.
    pub organizations: Vec<String>,
    /// Claims that a person must have before they enter.
    pub required_claims: Vec<String>,
    /// A regular expression: `groups` lists only the groups that match.
    pub groups_filter: Option<String>,
    /// The countries whose eID it takes. Empty means all.
    pub allowed_countries: Vec<String>,
    pub require_second_factor: bool,
    pub require_pkce: bool,
    pub require_pushed_authorization_requests: bool,
    pub require_auth_time: bool,
    pub default_max_age: Option<u32>,
    pub default_acr_values: Vec<String>,
    /// The other clients whose access tokens it may exchange.
    #[schemars(with = "Vec<String>")]
    pub exchange_from: Vec<ClientId>,

    /// If not set, the secret may come by Basic or in the form.
    pub token_endpoint_auth_method: Option<AuthMethod>,
    pub token_endpoint_auth_signing_alg: Option<String>,
    pub tls_client_auth_subject_dn: Option<String>,
    pub tls_client_auth_san_dns: Option<String>,
    pub tls_client_auth_san_uri: Option<String>,
    /// Where it may authenticate from: addresses, CIDRs, or IPv4 addresses with `*`. Empty means anywhere.
    pub ip_patterns: Vec<String>,
    #[serde(with = "as_json")]
    #[schemars(with = "Option<Value>")]
    pub jwks: Option<Value>,
    pub jwks_uri: Option<String>,

    pub request_uris: Vec<String>,
    pub require_signed_request_object: bool,
    pub request_object_signing_alg: Option<String>,
    pub request_object_encryption_alg: Option<String>,
    pub request_object_encryption_enc: Option<String>,

    pub subject_type: SubjectType,
    pub sector_identifier_uri: Option<String>,
    /// The realm's key that signs for this client, whatever rotations there are.
    pub signing_kid: Option<String>,
    pub id_token_signed_response_alg: Option<String>,
    pub id_token_encrypted_response_alg: Option<String>,
    pub id_token_encrypted_response_enc: Option<String>,
    pub userinfo_signed_response_alg: Option<String>,
    pub userinfo_encrypted_response_alg: Option<String>,
    pub userinfo_encrypted_response_enc: Option<String>,
    pub authorization_signed_response_alg: Option<String>,
    pub authorization_encrypted_response_alg: Option<String>,
    pub authorization_encrypted_response_enc: Option<String>,
    pub access_token_format: TokenFormat,
    pub access_token_signing_alg: Option<String>,
    /// Its JWT access tokens have the introspection script's claims.
    pub script_claims_in_jwt: bool,
    pub dpop_bound_access_tokens: bool,
    pub tls_client_certificate_bound_access_tokens: bool,

    pub post_logout_redirect_uris: Vec<String>,
    pub backchannel_logout_uri: Option<String>,
    pub backchannel_logout_session_required: bool,
    pub frontchannel_logout_uri: Option<String>,
    pub frontchannel_logout_session_required: bool,

    pub refresh_grace_seconds: u32,
    pub code_ttl: Option<u32>,
    pub access_token_ttl: Option<u32>,
    pub id_token_ttl: Option<u32>,
    pub refresh_token_ttl: Option<u32>,
    pub session_idle_ttl: Option<u32>,
    pub session_ttl: Option<u32>,
}

assignable!(ClientSettings);

impl ClientSettings {
    pub fn grant_types(&self) -> &[GrantType] {
        self.grant_types.as_deref().unwrap_or(&[GrantType::AuthorizationCode])
    }

    pub fn may_use(&self, grant_type: GrantType) -> bool {
        self.grant_types().contains(&grant_type)
    }

    /// If none are registered: `code`, for a client that has the code grant.
    pub fn response_types(&self) -> &[ResponseType] {
        let by_default: &[_] = if self.may_use(GrantType::AuthorizationCode) { &[ResponseType::Code] } else { &[] };
        self.response_types.as_deref().unwrap_or(by_default)
    }

    pub fn has_expired(&self, now: Time) -> bool {
        self.expires_at.is_some_and(|end| end <= now)
    }

    /// Whether it has expired, and its grants and consents with it.
    pub fn has_lapsed(&self, now: Time) -> bool {
        self.has_expired(now) && !self.keep_client_authorization_after_expiration
    }

    pub fn is_public(&self) -> bool {
        self.token_endpoint_auth_method == Some(AuthMethod::None)
    }

    pub fn is_fapi(&self) -> bool {
        self.profile == Some(SecurityProfile::Fapi2)
    }

    pub fn name(&self) -> &str {
        self.client_name.as_deref().unwrap_or(self.client_id.as_str())
    }
}
