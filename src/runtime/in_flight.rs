//! Values in flight: what a browser carries sealed, or nodes share for a while. They are in bincode, which cannot tell
//! one layout from another, so each type has a version. A value of another version reads as none.

use annalist_events::{Error, sealing::Cipher};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Serialize, de::DeserializeOwned};

pub trait InFlight: Serialize + DeserializeOwned {
    /// It starts at 1. Raise it with any change to the fields, those of nested types included.
    const VERSION: u8;
}

/// A form that carries nothing but its seal.
impl InFlight for () {
    const VERSION: u8 = 1;
}

fn write<T: InFlight>(value: &T) -> Result<Vec<u8>, Error> {
    bincode::serde::encode_to_vec(value, bincode::config::standard()).map_err(|error| Error::Format(error.to_string()))
}

fn read<T: InFlight>(bytes: &[u8]) -> Option<T> {
    bincode::serde::decode_from_slice(bytes, bincode::config::standard()).ok().map(|(value, _)| value)
}

pub fn encode<T: InFlight>(value: &T) -> Result<Vec<u8>, Error> {
    Ok([&[T::VERSION][..], &write(value)?].concat())
}

pub fn decode<T: InFlight>(bytes: &[u8]) -> Option<T> {
    read(bytes.strip_prefix(&[T::VERSION])?)
}

/// What a seal is bound to. Version 1 adds nothing, which is how format 1 sealed its cookies and mailed links.
fn associated_data<T: InFlight>(purpose: &str) -> Vec<u8> {
    let version: &[u8] = if T::VERSION == 1 { &[] } else { &[0, T::VERSION] };
    [version, purpose.as_bytes()].concat()
}

/// The text is safe in a URL and a cookie, and opens only for the same purpose.
pub fn seal<T: InFlight>(cipher: &Cipher, purpose: &str, value: &T) -> Result<String, Error> {
    Ok(URL_SAFE_NO_PAD.encode(cipher.seal(&associated_data::<T>(purpose), &write(value)?)?))
}

pub fn unseal<T: InFlight>(cipher: &Cipher, purpose: &str, text: &str) -> Option<T> {
    read(&cipher.open(&associated_data::<T>(purpose), &URL_SAFE_NO_PAD.decode(text).ok()?)?)
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    /// Every version has the same layout, so only the version can tell them apart.
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Sample<const V: u8>(u8);

    impl<const V: u8> InFlight for Sample<V> {
        const VERSION: u8 = V;
    }

    #[test]
    fn a_value_is_read_only_as_its_own_version() {
        let shared = encode(&Sample::<1>(7)).unwrap();
        assert_eq!((decode(&shared), decode::<Sample<2>>(&shared)), (Some(Sample::<1>(7)), None));

        let cipher = Cipher::new(&[1; 32]).unwrap();
        let first = seal(&cipher, "form", &Sample::<1>(7)).unwrap();
        let second = seal(&cipher, "form", &Sample::<2>(7)).unwrap();
        assert_eq!(unseal(&cipher, "form", &second), Some(Sample::<2>(7)));
        assert_eq!(unseal::<Sample<2>>(&cipher, "form", &first), None);
        assert_eq!(unseal::<Sample<1>>(&cipher, "form", &second), None);
        assert_eq!(unseal::<Sample<3>>(&cipher, "form", &second), None);
    }

    #[test]
    fn what_format_1_sealed_opens_as_version_1() {
        let cipher = Cipher::new(&[1; 32]).unwrap();
        let sealed = URL_SAFE_NO_PAD.encode(cipher.seal(b"sessions", &[7]).unwrap());
        assert_eq!(unseal(&cipher, "sessions", &sealed), Some(Sample::<1>(7)));
    }
}
