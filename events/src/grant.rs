//! What happens to a grant: one permission given to one client, and every token that stems from it.

use serde::{Deserialize, Serialize};

use crate::{ClientId, ClientUid, Digest, GrantId, Secret, SecretId, Time};

/// What a token is good for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GrantedScopes {
    pub scopes: Vec<String>,
    /// The names of the APIs that the token is meant for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub apis: Vec<String>,
}

/// The sign-in that a grant rests on. It never changes, whatever the person does later.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Authentication {
    pub user_epoch: u64,
    pub time: Time,
    /// A provider vouched for the person at `time`, and did not say when they had signed in there.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_undated: bool,
    pub amr: Vec<String>,
    /// The upstream provider that vouched for the person.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub provider: Option<String>,
}

impl Authentication {
    /// The claim of that name.
    pub fn auth_time(&self) -> Option<i64> {
        (!self.is_undated).then(|| self.time.timestamp())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GrantDetails {
    pub client_uid: ClientUid,
    pub client_epoch: u64,
    #[serde(rename = "reach")]
    pub granted_scopes: GrantedScopes,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authentication: Option<Authentication>,
    /// An offline grant outlives its session.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub offline: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub claims: Option<Box<NamedClaims>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exchange: Option<Box<Exchange>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub organization: Option<Box<Organization>>,
    /// Set if the client asked that its access and ID tokens live no longer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_token_seconds: Option<u32>,
    /// The age that the client asked to have the person's compared with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub age_comparator: Option<u8>,
    /// The upstream provider that the person signed in through, if tokens are to name it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub provider: Option<String>,
    /// The browser that signed in, as this client's sector knows it, if introspection is to name it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    /// The dialect's word for the level of the sign-in, if the client asked by that word.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    /// The sign-in policy that reported this entry, or whose demand it met.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy: Option<String>,
}

impl GrantDetails {
    /// A grant that ends with its session, and for which nothing special was asked.
    pub fn new(
        client_uid: ClientUid,
        client_epoch: u64,
        granted_scopes: GrantedScopes,
        authentication: Option<Authentication>,
    ) -> Self {
        Self {
            client_uid,
            client_epoch,
            granted_scopes,
            authentication,
            offline: false,
            claims: None,
            exchange: None,
            organization: None,
            max_token_seconds: None,
            age_comparator: None,
            provider: None,
            device: None,
            acr: None,
            policy: None,
        }
    }
}

/// The organization that a client acts for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Organization {
    pub code: String,
    pub id: Option<String>,
}

/// Claims that the client asked for by name, and where it wants them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NamedClaims {
    pub id_token: Vec<String>,
    pub userinfo: Vec<String>,
}

/// Where a grant that was made by token exchange came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exchange {
    /// The grant and the hash of the token that was exchanged. If that token is revoked, this grant ends too.
    pub parent: GrantId,
    pub token: Digest,
    /// The clients that have exchanged it, the latest first.
    pub actors: Vec<ClientId>,
}

/// The key that a token's holder must prove, written as a `cnf` claim is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Confirmation {
    #[serde(rename = "jkt")]
    Dpop(String),
    #[serde(rename = "x5t#S256")]
    Certificate(String),
}

/// A code or a refresh token, known by the hash of its kind and its secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Issued {
    pub hash: Digest,
    pub expires_at: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IssuedAccess {
    pub hash: Digest,
    pub issued_at: Time,
    pub expires_at: Time,
    /// Whether it left as a JWT. Then the hash is of its `jti`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub jwt: bool,
    /// Set when the token reaches less far than its grant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub narrowed: Option<Box<GrantedScopes>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cnf: Option<Confirmation>,
}

/// How a client proved itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClientProof {
    /// A `token_endpoint_auth_method`.
    pub method: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret_id: Option<SecretId>,
}

/// What redeeming a code must repeat or prove.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CodeBinding {
    pub redirect_uri: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code_challenge: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dpop_jkt: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RevocationReason {
    CodeReused,
    RefreshTokenReused,
    RevokedByClient,
    RevokedByAdministrator,
    RevokedByUser,
    /// The log was restored from a backup, which may lack a revocation.
    LogRestored,
    /// A wrong clock had dated its tokens.
    ClockCorrected,
}

events! {
    pub enum GrantEvent in "grant" {
        /// An authorization code was issued, which starts a grant.
        CodeIssued(Success) {
            terms: Box<GrantDetails>,
            code: Issued,
            binding: Box<CodeBinding>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            access_token: Option<IssuedAccess>,
        } sealed {
            nonce: String as Activity,
            /// The request's parameters as a JSON object, if the ID token is to repeat them.
            echo: String as Activity,
        },
        /// A person approved a device, which starts a grant. The device's code can now be redeemed.
        DeviceApproved(Success) { terms: Box<GrantDetails>, code: Issued },
        /// A client exchanged a code for tokens.
        CodeRedeemed(Success) {
            client_proof: ClientProof,
            access_token: IssuedAccess,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            refresh_token: Option<Issued>,
        },
        /// A code was presented again after it had been redeemed.
        CodeReused(Failure) { client_proof: ClientProof },
        /// Tokens were issued without a code, which starts a grant. With the `grant_type` `saml`, it was an assertion.
        TokensIssued(Success) {
            grant_type: String,
            terms: Box<GrantDetails>,
            client_proof: ClientProof,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            access_token: Option<IssuedAccess>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            refresh_token: Option<Issued>,
        },
        /// A refresh token was spent for a new one and a new access token.
        RefreshTokenRotated(Success) { client_proof: ClientProof, access_token: IssuedAccess, refresh_token: Issued }
        sealed {
            /// Kept only when the client has a grace period, to derive the same successor again.
            salt: Secret as Credential,
        },
        /// The refresh token that was spent last came back within the grace period, and got the same successor.
        RefreshTokenRetried(Success) { client_proof: ClientProof, access_token: IssuedAccess },
        /// A refresh token that does not rotate gave a new access token.
        RefreshTokenUsed(Success) { client_proof: ClientProof, access_token: IssuedAccess },
        /// A spent refresh token was presented again, so it was copied.
        RefreshTokenReused(Failure) { client_proof: ClientProof, hash: Digest },
        /// One access token was revoked. The rest of its grant lives on.
        AccessTokenRevoked(Success) { hash: Digest },
        /// A grant was revoked, with all its tokens.
        GrantRevoked(Success) { reason: RevocationReason },
    }
}
