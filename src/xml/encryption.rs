//! Encrypted elements: AES, under a key that RSA-OAEP carries.

use bergshamra::{
    EncContext,
    core::algorithm::{AES128_CBC, AES128_GCM, AES256_CBC, AES256_GCM, RSA_OAEP, RSA_OAEP_ENC11, SHA1},
    crypto::{
        cipher,
        keytransport::{self, OaepParams},
    },
};
use zeroize::Zeroizing;

use super::{
    Certificate, Element, Error, Name, Node, OwnKey, decode_base64,
    key::{KEY_INFO, manager},
    signature::{DIGEST_METHOD, DSIG},
};

const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
const ENCRYPTED_DATA: Name = (XENC, "EncryptedData");
const ENCRYPTED_KEY: Name = (XENC, "EncryptedKey");
const ENCRYPTION_METHOD: Name = (XENC, "EncryptionMethod");
const CIPHER_DATA: Name = (XENC, "CipherData");
const CIPHER_VALUE: Name = (XENC, "CipherValue");
const MASK: Name = ("http://www.w3.org/2009/xmlenc11#", "MGF");
/// Each costs a private-key operation for each of our keys.
const MAX_RECIPIENTS: usize = 4;

/// The best first.
pub const CIPHERS: [&str; 4] = [AES256_GCM, AES128_GCM, AES256_CBC, AES128_CBC];

/// Gives an `EncryptedData`.
pub fn encrypt(xml: &str, recipient: &Certificate, cipher: &str) -> Result<String, Error> {
    let method = |algorithm: &str| Element::new("xenc:EncryptionMethod").with("Algorithm", algorithm);
    let value = || Element::new("xenc:CipherData").child(Element::new("xenc:CipherValue"));
    let transport = method(RSA_OAEP).child(Element::new("ds:DigestMethod").with("Algorithm", SHA1));
    let key = Element::new("xenc:EncryptedKey").children([transport, recipient.key_info(), value()]);
    let template = Element::new("xenc:EncryptedData")
        .with("xmlns:xenc", XENC)
        .with("Type", format_args!("{XENC}Element"))
        .children([method(cipher), Element::new("ds:KeyInfo").with("xmlns:ds", DSIG).child(key), value()]);
    bergshamra::encrypt(&EncContext::new(manager([&recipient.key])), &template.to_xml(), xml.as_bytes())
        .map_err(|error| Error::new(format!("it could not be encrypted: {error}")))
}

fn cipher_value(parent: Node<'_>) -> Result<Vec<u8>, Error> {
    decode_base64("a CipherValue", &parent.child(CIPHER_DATA)?.child(CIPHER_VALUE)?.text()?)
}

/// `None` if it is for none of these keys. PKCS #1 v1.5 is refused, since its errors give the key away.
fn content_key(encrypted: Node<'_>, keys: &[OwnKey]) -> Result<Option<Zeroizing<Vec<u8>>>, Error> {
    let method = encrypted.child(ENCRYPTION_METHOD)?;
    let (algorithm, wrapped) = (method.require("Algorithm")?, cipher_value(encrypted)?);
    Error::unless([RSA_OAEP, RSA_OAEP_ENC11].contains(&algorithm), "a key must be encrypted with RSA-OAEP")?;
    let named = |name| method.children(name).next().and_then(|node| node.attribute("Algorithm")).map(str::to_owned);
    let params = OaepParams { digest_uri: named(DIGEST_METHOD), mgf_uri: named(MASK), oaep_params: None };
    let transport = keytransport::from_uri_with_params(algorithm, params)
        .map_err(|_| Error::new("RSA-OAEP is used with a digest that is not supported"))?;
    Ok(keys.iter().find_map(|own| transport.decrypt(&own.for_decrypting()?, &wrapped).ok()).map(Zeroizing::new))
}

/// What the `EncryptedData` in `holder` hides, inside an element that declares the namespaces of that place. Anyone can
/// encrypt to us, so it is as untrusted as the document around it.
pub fn decrypt(holder: Node<'_>, keys: &[OwnKey]) -> Result<String, Error> {
    let data = holder.child(ENCRYPTED_DATA)?;
    let algorithm = data.child(ENCRYPTION_METHOD)?.require("Algorithm")?;
    Error::unless(CIPHERS.contains(&algorithm), "it must be encrypted with AES-128 or AES-256, in GCM or CBC")?;
    let inner = data.children(KEY_INFO).flat_map(|info| info.children(ENCRYPTED_KEY));
    let mut recipients = inner.chain(holder.children(ENCRYPTED_KEY)).take(MAX_RECIPIENTS);
    let key = recipients.find_map(|encrypted| content_key(encrypted, keys).transpose()).transpose()?;
    let hidden = cipher_value(data)?;
    let plain =
        key.and_then(|key| String::from_utf8(cipher::from_uri(algorithm).ok()?.decrypt(&key, &hidden).ok()?).ok());
    let plain = plain.ok_or_else(|| Error::new("it cannot be decrypted; the sender may need our metadata again"))?;
    let place = holder.namespaces().into_iter().fold(Element::new("decrypted"), |place, (prefix, namespace)| {
        place.with(format!("xmlns:{prefix}").trim_end_matches(':'), namespace)
    });
    Ok(place.finished(plain).to_xml())
}
