//! A client's certificate chain, as the proxies that end TLS pass it on in a header.

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use rustls::pki_types::CertificateDer;

const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
const END: &str = "-----END CERTIFICATE-----";

/// The client's own certificate comes first. It takes PEM that is percent-encoded (nginx) or has spaces for line breaks
/// (Apache), base64 joined by commas (Traefik, RFC 9440), and Envoy's `x-forwarded-client-cert`.
pub(super) fn chain(header: &str) -> Option<Vec<CertificateDer<'static>>> {
    let is_envoys = ["By=", "Hash=", "Cert=", "Chain="].iter().any(|key| header.starts_with(key));
    let text = percent_decode_str(if is_envoys { envoy_certificates(header)? } else { header }).decode_utf8().ok()?;
    let certificates = text.replace(BEGIN, "").replace(END, ",").replace([':', ' ', '\t', '\r', '\n'], "");
    certificates.split_terminator(',').map(|base64| STANDARD.decode(base64).ok().map(Into::into)).collect()
}

/// `None` if the header has several elements: each further one is another proxy's word, or the client's own.
fn envoy_certificates(header: &str) -> Option<&str> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let mut has_several = false;
    let ends_pair = |character| {
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        has_several |= character == ',' && !is_quoted;
        character == ';' && !is_quoted
    };
    let pairs: Vec<&str> = header.split(ends_pair).collect();
    let value = |key| pairs.iter().find_map(|pair| pair.strip_prefix(key));
    value("Chain=").or_else(|| value("Cert=")).filter(|_| !has_several).map(|quoted| quoted.trim_matches('"'))
}
