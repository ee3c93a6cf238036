//! What the methods of a sign-in (RFC 8176) add up to.

pub const MFA: &str = "mfa";
/// The `amr` of each eID method. Each is a key and a PIN, so two factors by itself.
pub const EID: [&str; 3] = ["smart_id", "mobile_id", "id_card"];

pub fn is_multi_factor(amr: &[String]) -> bool {
    amr.iter().any(|method| method == MFA || EID.contains(&method.as_str()))
}
