//! Reads a stored hash, ours or another system's, and refuses one that would be too costly to check.

use std::{num::NonZeroU32, ops::RangeInclusive};

use argon2::{Algorithm, Argon2, Params, Version, password_hash::phc::PasswordHash};
use aws_lc_rs::{constant_time, digest, pbkdf2};
use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};

use super::Memory;

pub(super) const MAX_ARGON2_KIB: u32 = 256 * 1024;
pub(super) const MAX_ARGON2_PASSES: u32 = 16;
pub(super) const MAX_ARGON2_LANES: u32 = 16;
const BCRYPT_COSTS: RangeInclusive<u32> = 4..=15;
const MAX_PBKDF2_ITERATIONS: u32 = 2_000_000;
const PBKDF2_OUTPUT_BYTES: RangeInclusive<usize> = 16..=64;
const MAX_BYTES: usize = 512;
const UNKNOWN: &str = "it is not a bcrypt, Argon2, PBKDF2 or salted SHA hash in a known format";

pub(super) enum Stored<'a> {
    Argon2(Box<PasswordHash>, Params),
    Bcrypt(&'a str),
    Pbkdf2 {
        algorithm: pbkdf2::Algorithm,
        iterations: NonZeroU32,
        salt: Vec<u8>,
        output: Vec<u8>,
    },
    /// A directory's: one digest of the password and then the salt.
    Salted {
        algorithm: &'static digest::Algorithm,
        salt: Vec<u8>,
        output: Vec<u8>,
    },
}

fn require(holds: bool, otherwise: impl ToString) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise.to_string()) }
}

/// Django pads its base64, and passlib writes `.` for `+`.
fn decode(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace('.', "+")).ok()
}

fn argon2_gives(hash: &PasswordHash, cost: &Params, password: &[u8], memory: &mut Memory) -> Option<()> {
    let (algorithm, version) = (Algorithm::try_from(hash.algorithm.as_str()).ok()?, hash.version?.try_into().ok()?);
    let (salt, expected) = (hash.salt.as_ref()?, hash.hash.as_ref()?.as_bytes());
    let mut output = vec![0; expected.len()];
    memory.hash(&Argon2::new(algorithm, version, cost.clone()), password, salt, &mut output).ok()?;
    constant_time::verify_slices_are_equal(&output, expected).ok()
}

impl<'a> Stored<'a> {
    pub fn parse(text: &'a str) -> Result<Self, String> {
        require(text.len() <= MAX_BYTES, format_args!("a hash may have {MAX_BYTES} bytes"))?;
        if let Some((scheme, rest)) = text.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
            return Self::of_directory(scheme, rest);
        }
        match text.split('$').collect::<Vec<_>>()[..] {
            ["", "argon2id" | "argon2i" | "argon2d", ..] => Self::argon2(text),
            ["argon2", ..] => Self::argon2(text.trim_start_matches("argon2")),
            ["", "2a" | "2b" | "2y", ..] => Self::bcrypt(text),
            ["", scheme, cost, salt, output] if scheme.starts_with("pbkdf2") => {
                let iterations = cost.split(',').find_map(|pair| pair.strip_prefix("i=")).unwrap_or(cost);
                Self::pbkdf2(scheme, iterations, decode(salt), output)
            }
            // Django's salt is the text itself.
            [scheme, iterations, salt, output] if scheme.starts_with("pbkdf2_") => {
                Self::pbkdf2(scheme, iterations, Some(salt.into()), output)
            }
            _ => Err(UNKNOWN.into()),
        }
    }

    /// RFC 2307 §5.3: a `userPassword` names its scheme in braces, in any letter case.
    fn of_directory(scheme: &str, text: &'a str) -> Result<Self, String> {
        let algorithm = match scheme.to_ascii_uppercase().as_str() {
            "BCRYPT" => return Self::bcrypt(text),
            "SSHA" => &digest::SHA1_FOR_LEGACY_USE_ONLY,
            "SSHA256" => &digest::SHA256,
            "SSHA384" => &digest::SHA384,
            "SSHA512" => &digest::SHA512,
            _ => return Err(UNKNOWN.into()),
        };
        let output = decode(text).filter(|bytes| bytes.len() > algorithm.output_len());
        let mut output = output.ok_or("a salted SHA hash must be a digest and a salt, in base64")?;
        let salt = output.split_off(algorithm.output_len());
        Ok(Self::Salted { algorithm, salt, output })
    }

    fn argon2(text: &str) -> Result<Self, String> {
        let malformed = "the Argon2 hash is not a whole PHC string";
        let mut hash = PasswordHash::new(text).map_err(|_| malformed)?;
        let cost = Params::try_from(&hash).map_err(|_| malformed)?;
        // Hashes from before Argon2 1.3 name no version.
        let version = *hash.version.get_or_insert(Version::V0x10.into());
        let is_known = Version::try_from(version).is_ok() && Algorithm::try_from(hash.algorithm.as_str()).is_ok();
        require(is_known && hash.salt.is_some() && hash.hash.is_some(), malformed)?;
        require(
            cost.m_cost() <= MAX_ARGON2_KIB && cost.t_cost() <= MAX_ARGON2_PASSES && cost.p_cost() <= MAX_ARGON2_LANES,
            format_args!("Argon2 may have up to m={MAX_ARGON2_KIB}, t={MAX_ARGON2_PASSES} and p={MAX_ARGON2_LANES}"),
        )?;
        Ok(Self::Argon2(Box::new(hash), cost))
    }

    fn bcrypt(text: &'a str) -> Result<Self, String> {
        let parts: bcrypt::HashParts = text.parse().map_err(|_| "the bcrypt hash is malformed or cut short")?;
        let (min, max) = BCRYPT_COSTS.into_inner();
        require(BCRYPT_COSTS.contains(&parts.get_cost()), format_args!("bcrypt's cost must be {min} to {max}"))?;
        Ok(Self::Bcrypt(text))
    }

    fn pbkdf2(scheme: &str, iterations: &str, salt: Option<Vec<u8>>, output: &str) -> Result<Self, String> {
        let algorithm = match scheme.replace('_', "-").as_str() {
            "pbkdf2" | "pbkdf2-sha1" => pbkdf2::PBKDF2_HMAC_SHA1,
            "pbkdf2-sha256" => pbkdf2::PBKDF2_HMAC_SHA256,
            "pbkdf2-sha512" => pbkdf2::PBKDF2_HMAC_SHA512,
            _ => return Err("PBKDF2 must use sha1, sha256 or sha512".into()),
        };
        let iterations = iterations.parse::<NonZeroU32>().ok().filter(|count| count.get() <= MAX_PBKDF2_ITERATIONS);
        let iterations =
            iterations.ok_or_else(|| format!("PBKDF2 must have 1 to {MAX_PBKDF2_ITERATIONS} iterations"))?;
        let salt = salt.filter(|salt| !salt.is_empty()).ok_or("PBKDF2's salt is missing, or is not base64")?;
        let (min, max) = PBKDF2_OUTPUT_BYTES.into_inner();
        let output = decode(output).filter(|output| PBKDF2_OUTPUT_BYTES.contains(&output.len()));
        let output = output.ok_or_else(|| format!("PBKDF2's output must be {min} to {max} bytes in base64"))?;
        Ok(Self::Pbkdf2 { algorithm, iterations, salt, output })
    }

    pub fn is_of(&self, password: &[u8], memory: &mut Memory) -> bool {
        match self {
            Self::Argon2(hash, cost) => argon2_gives(hash, cost, password, memory).is_some(),
            Self::Bcrypt(hash) => bcrypt::verify(password, hash).unwrap_or(false),
            Self::Salted { algorithm, salt, output } => {
                let mut context = digest::Context::new(algorithm);
                context.update(password);
                context.update(salt);
                constant_time::verify_slices_are_equal(context.finish().as_ref(), output).is_ok()
            }
            Self::Pbkdf2 { algorithm, iterations, salt, output } => {
                pbkdf2::verify(*algorithm, *iterations, salt, password, output).is_ok()
            }
        }
    }

    pub fn is_argon2id_at(&self, wanted: &Params) -> bool {
        let Self::Argon2(hash, cost) = self else { return false };
        let figures = |cost: &Params| (cost.m_cost(), cost.t_cost(), cost.p_cost());
        hash.algorithm.as_str() == "argon2id"
            && hash.version == Some(u32::from(Version::V0x13))
            && figures(cost) == figures(wanted)
    }
}
