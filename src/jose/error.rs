//! Says why a key or a token was refused.

/// Every message is fixed ASCII text, so it can go into a log or an `error_description` as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the token is larger than 32 KiB")]
    TooLarge,
    #[error("the token is malformed: {0}")]
    Malformed(&'static str),
    #[error("the token is not signed")]
    Unsigned,
    #[error("the {0} header is not supported")]
    UnsupportedHeader(&'static str),
    #[error("the algorithm is not supported")]
    UnsupportedAlgorithm,
    #[error("the algorithm does not fit the key")]
    AlgorithmMismatch,
    #[error("the signature is not valid")]
    BadSignature,
    #[error("no key in the set fits the token")]
    NoMatchingKey,
    #[error("the token cannot be decrypted")]
    Decryption,
    #[error("the key is not valid: {0}")]
    InvalidKey(&'static str),
    #[error("the key type is not supported: use RSA, P-256, P-384, P-521 or Ed25519")]
    UnsupportedKey,
    #[error("an RSA key must have 2048 to 8192 bits")]
    RsaKeySize,
    #[error("a public key was expected, but this one is private or symmetric")]
    NotPublic,
    #[error("the private key is encrypted: decrypt it first, for example with openssl pkey")]
    EncryptedPem,
    #[error("the key set is not valid: {0}")]
    InvalidKeySet(&'static str),
    #[error("the secret is too short for the algorithm, which needs {min_bytes} or more bytes")]
    ShortSecret { min_bytes: usize },
    #[error("the claims cannot be written as a JSON object")]
    Claims,
    #[error("a cryptographic operation failed")]
    Crypto,
}

impl From<aws_lc_rs::error::Unspecified> for Error {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self::Crypto
    }
}
