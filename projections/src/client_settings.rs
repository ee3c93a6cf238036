//! What a client is registered for. The names are those of OpenID dynamic registration wherever one exists.

use annalist_events::{ClientId, Time, change::Fields};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{
    as_json,
    assignments::{Access, assignable},
    mapper::Mapper,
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
words!(#[derive(Default)] Protocol { #[default] OpenId = "openid", Saml = "saml" });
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
    /// What the application calls itself. It cannot be changed, and is generated for a client that registers itself.
    #[schemars(with = "String")]
    pub client_id: ClientId,
    /// With `saml`, `client_id` is its entity ID and `redirect_uris` are its consumer URLs. It cannot be changed.
    pub protocol: Protocol,
    /// Shown on the pages.
    pub client_name: Option<String>,
    /// Its home page, which the pages link to.
    pub client_uri: Option<String>,
    /// Its logo, shown on the pages.
    pub logo_uri: Option<String>,
    /// For the eID pages: an SVG, PNG or JPEG of up to 128 KiB, in base64. It is shown only as an image, where an SVG
    /// runs no script.
    pub logo: Option<String>,
    /// Of the eID pages, like `#f4efe6`. Text on it is black or white, whichever contrasts more.
    pub background_color: Option<String>,
    /// Its privacy policy, which the pages link to.
    pub policy_uri: Option<String>,
    /// Its terms of service, which the pages link to.
    pub tos_uri: Option<String>,
    /// Checked and kept, with no other effect.
    pub initiate_login_uri: Option<String>,
    /// Up to 20 addresses. They are sealed, and erased with the person that they name.
    pub contacts: Vec<String>,
    /// Checked and kept, with no other effect.
    pub software_id: Option<String>,
    /// Checked and kept, with no other effect.
    pub software_version: Option<String>,
    /// `web` forbids custom schemes. `native` lets a loopback port vary, as a public client's may if it registers none.
    pub application_type: Option<ApplicationType>,
    /// Holds it to FAPI 2.0.
    pub profile: Option<SecurityProfile>,
    /// Free data, which mappers can read.
    #[serde(with = "as_json")]
    #[schemars(with = "Fields")]
    pub custom_attributes: Fields,
    /// From then on it is refused. Its grants and consents end, and it cannot be renewed.
    #[schemars(with = "Option<String>")]
    pub expires_at: Option<Time>,
    /// Its grants and consents outlast `expires_at`, which can then be moved.
    pub keep_client_authorization_after_expiration: bool,

    /// Where answers may be sent: https, loopback http, or a custom scheme.
    pub redirect_uris: Vec<String>,
    /// Browser origins that may call the endpoints, besides those of the redirect URIs.
    pub allowed_origins: Vec<String>,
    /// The grants that it may use. By default, `authorization_code`.
    pub grant_types: Option<Vec<GrantType>>,
    /// The response types that it may ask for. By default, `code`.
    pub response_types: Option<Vec<ResponseType>>,
    /// The scopes that it may ask for, separated by spaces. By default, the dialect's identity scopes.
    pub scope: Option<String>,
    /// Those of its scopes that it gets unasked, and the only ones if it asks for none. By default, the dialect's.
    pub default_scopes: Option<Vec<String>>,
    /// Further claims, each from an expression.
    pub mappers: Vec<Mapper>,
    /// What its access tokens have in `aud` besides their APIs.
    pub audiences: Vec<String>,
    /// Its ID tokens have their scopes' claims even when an access token comes with them.
    pub claims_in_id_token: bool,
    /// The roles that it holds itself, in the tokens of its client credentials.
    pub roles: Vec<String>,
    /// If set, its tokens name only these roles, those that they include, and its own.
    pub token_roles: Option<Vec<String>>,
    /// The `sub` of the tokens of its client credentials, as APIs knew it before an import. By default, its `client_id`.
    pub service_sub: Option<String>,
    /// Skips the consent page.
    pub trusted: bool,
    /// Who may enter. The first assignment makes it `assigned`, and only stating `everyone` opens it again.
    pub access: Option<Access>,
    /// The people who may enter. They are written by name and kept by id.
    pub assigned_users: Vec<String>,
    /// The groups whose members may enter.
    pub assigned_groups: Vec<String>,
    /// The roles whose holders may enter.
    pub assigned_roles: Vec<String>,
    /// The codes of the organizations that it may act for, with the convention `organization_scopes`.
    pub organizations: Vec<String>,
    /// Claims that a person must have before they enter.
    pub required_claims: Vec<String>,
    /// A regular expression: `groups` lists only the groups that match.
    pub groups_filter: Option<String>,
    /// The countries whose eID it takes, of `EE`, `LV` and `LT`. Empty means all. The certificate is held to it too.
    pub allowed_countries: Vec<String>,
    /// Everyone who enters must prove a second factor.
    pub require_second_factor: bool,
    /// Refuses a request without PKCE.
    pub require_pkce: bool,
    /// Refuses a request that was not pushed.
    pub require_pushed_authorization_requests: bool,
    /// Has no effect, since `auth_time` is always sent.
    pub require_auth_time: bool,
    /// The `max_age` of a request that names none.
    pub default_max_age: Option<u32>,
    /// The `acr_values` of a request that names none.
    pub default_acr_values: Vec<String>,
    /// The other clients whose access tokens it may exchange.
    #[schemars(with = "Vec<String>")]
    pub exchange_from: Vec<ClientId>,

    /// How it proves itself. If not set, by its secret, which may come by Basic or in the form.
    pub token_endpoint_auth_method: Option<AuthMethod>,
    /// The one algorithm that it signs assertions with. By default, any.
    pub token_endpoint_auth_signing_alg: Option<String>,
    /// Its certificate's subject. `tls_client_auth` needs exactly one of this and the two `san` settings.
    pub tls_client_auth_subject_dn: Option<String>,
    /// A DNS name in its certificate.
    pub tls_client_auth_san_dns: Option<String>,
    /// A URI in its certificate.
    pub tls_client_auth_san_uri: Option<String>,
    /// Where it may authenticate from, like `192.0.2.7`, `192.0.2.0/24` or `192.0.*`. Empty means anywhere.
    pub ip_patterns: Vec<String>,
    /// Its public keys, as a JWK set. Give this or `jwks_uri`.
    #[serde(with = "as_json")]
    #[schemars(with = "Option<Value>")]
    pub jwks: Option<Value>,
    /// Where its public keys are fetched.
    pub jwks_uri: Option<String>,

    /// Where its request objects may be fetched.
    pub request_uris: Vec<String>,
    /// Refuses a request without a signed object, and ignores all parameters outside it.
    pub require_signed_request_object: bool,
    /// The one algorithm that it signs request objects with. By default, any.
    pub request_object_signing_alg: Option<String>,
    /// What it says that it encrypts request objects with. Any other supported algorithm is accepted too.
    pub request_object_encryption_alg: Option<String>,
    /// The same for the cipher.
    pub request_object_encryption_enc: Option<String>,

    /// With `pairwise`, it knows people by a `sub` that no other sector has.
    pub subject_type: SubjectType,
    /// Names the sector that it shares pairwise subjects with.
    pub sector_identifier_uri: Option<String>,
    /// The realm's key that signs for this client, whatever rotations there are.
    pub signing_kid: Option<String>,
    /// Signs its ID tokens and logout tokens. By default RS256, or PS256 under FAPI.
    pub id_token_signed_response_alg: Option<String>,
    /// If set, its ID tokens are encrypted.
    pub id_token_encrypted_response_alg: Option<String>,
    /// The cipher of its ID tokens. By default, A128CBC-HS256.
    pub id_token_encrypted_response_enc: Option<String>,
    /// If set, userinfo is a signed JWT.
    pub userinfo_signed_response_alg: Option<String>,
    /// If set, userinfo is encrypted.
    pub userinfo_encrypted_response_alg: Option<String>,
    /// The cipher of userinfo. By default, A128CBC-HS256.
    pub userinfo_encrypted_response_enc: Option<String>,
    /// Signs its JARM responses. By default RS256, or PS256 under FAPI.
    pub authorization_signed_response_alg: Option<String>,
    /// If set, its JARM responses are encrypted.
    pub authorization_encrypted_response_alg: Option<String>,
    /// The cipher of its JARM responses. By default, A128CBC-HS256.
    pub authorization_encrypted_response_enc: Option<String>,
    /// The form of its access tokens. A registration may say `access_token_as_jwt` for it.
    pub access_token_format: TokenFormat,
    /// Signs its JWT access tokens, and is never HS. By default RS256, or PS256 under FAPI.
    pub access_token_signing_alg: Option<String>,
    /// Its JWT access tokens have the introspection script's claims.
    pub script_claims_in_jwt: bool,
    /// Its tokens must be bound to a DPoP key.
    pub dpop_bound_access_tokens: bool,
    /// Its tokens must be bound to its certificate.
    pub tls_client_certificate_bound_access_tokens: bool,

    /// A SAML application's metadata, as XML. It gives its keys and its logout service, and `protocol`, `client_id` and
    /// `redirect_uris` where they are not stated with it.
    pub saml_metadata: Option<String>,
    /// `persistent`, `transient`, `email` or `unspecified`, or the URN of one. By default, what the application asks for.
    pub name_id_format: Option<String>,
    /// Where it takes SAML logout messages by Redirect, in place of what its metadata says.
    pub saml_logout_url: Option<String>,
    /// By default, its assertions are encrypted if its metadata marks a key for encryption.
    pub saml_encrypt_assertions: Option<bool>,

    /// Where a person may be sent after signing out.
    pub post_logout_redirect_uris: Vec<String>,
    /// Where it is sent a logout token.
    pub backchannel_logout_uri: Option<String>,
    /// Has no effect, since `sid` is always sent.
    pub backchannel_logout_session_required: bool,
    /// What the browser loads in a frame at a logout.
    pub frontchannel_logout_uri: Option<String>,
    /// Has no effect, since `sid` is always sent.
    pub frontchannel_logout_session_required: bool,

    /// Whether each refresh gives a new refresh token. On unless it is false, the client is FAPI, or the convention
    /// `static_refresh_tokens` applies. A public client cannot turn it off.
    pub rotate_refresh_tokens: Option<bool>,
    /// How long a repeated refresh gets the same successor. An hour at most.
    pub refresh_grace_seconds: u32,
    /// In seconds, in place of the realm's.
    pub code_ttl: Option<u32>,
    /// In seconds, in place of the realm's.
    pub access_token_ttl: Option<u32>,
    /// In seconds, in place of the realm's.
    pub id_token_ttl: Option<u32>,
    /// In seconds, in place of the realm's.
    pub refresh_token_ttl: Option<u32>,
    /// In seconds. It can only be shorter than the realm's, since the session is shared.
    pub session_idle_ttl: Option<u32>,
    /// In seconds. It can only be shorter than the realm's, since the session is shared.
    pub session_ttl: Option<u32>,
}

assignable!(ClientSettings);

impl ClientSettings {
    pub fn grant_types(&self) -> &[GrantType] {
        if self.is_saml() { &[] } else { self.grant_types.as_deref().unwrap_or(&[GrantType::AuthorizationCode]) }
    }

    pub fn may_use(&self, grant_type: GrantType) -> bool {
        self.grant_types().contains(&grant_type)
    }

    /// If none are registered: `code`, for a client that has the code grant.
    pub fn response_types(&self) -> &[ResponseType] {
        let by_default: &[_] = if self.may_use(GrantType::AuthorizationCode) { &[ResponseType::Code] } else { &[] };
        self.response_types.as_deref().unwrap_or(by_default)
    }

    /// Those that it names for what the realm signs.
    pub fn signing_algorithms(&self) -> impl Iterator<Item = &str> {
        let named = [
            &self.id_token_signed_response_alg,
            &self.userinfo_signed_response_alg,
            &self.authorization_signed_response_alg,
            &self.access_token_signing_alg,
        ];
        named.into_iter().flatten().map(String::as_str)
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

    pub fn is_saml(&self) -> bool {
        self.protocol == Protocol::Saml
    }

    pub fn is_fapi(&self) -> bool {
        self.profile == Some(SecurityProfile::Fapi2)
    }

    pub fn name(&self) -> &str {
        self.client_name.as_deref().unwrap_or(self.client_id.as_str())
    }
}
