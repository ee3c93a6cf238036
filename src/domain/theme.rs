//! The rules of logos, colours, a realm's theme and its terms.

use annalist_projections::theme::{Terms, Theme};
use base64::{Engine, engine::general_purpose::STANDARD};

use super::{ValidationError, client_metadata::web_url};

const MAX_IMAGE_BYTES: usize = 128 * 1024;
/// The event that changes a theme has both the old one and the new, and may take 256 KiB.
const MAX_THEME_BYTES: usize = 120 * 1024;

/// The base64 of a `data:` URL, or else the text itself.
pub fn base64_of(image: &str) -> &str {
    image.strip_prefix("data:").and_then(|rest| rest.split_once(";base64,")).map_or(image, |(_, base64)| base64).trim()
}

pub(super) fn check_image(field: &str, image: &str) -> Result<(), ValidationError> {
    ValidationError::unless(image.len() <= MAX_IMAGE_BYTES, field, "may have 128 KiB")?;
    let is_image = |bytes: Vec<u8>| {
        bytes.starts_with(b"\x89PNG") || bytes.starts_with(b"\xff\xd8") || bytes.windows(4).any(|tag| tag == b"<svg")
    };
    ValidationError::unless(
        STANDARD.decode(base64_of(image)).is_ok_and(is_image),
        field,
        "must be an SVG, PNG or JPEG in base64",
    )
}

pub(super) fn check_color(field: &str, text: &str) -> Result<(), ValidationError> {
    let is_color = text.len() == 7 && text.strip_prefix('#').is_some_and(|digits| hex::decode(digits).is_ok());
    ValidationError::unless(is_color, field, "must be like #f4efe6")
}

/// Its texts are checked against the catalogues where those are known.
pub fn check(theme: &Theme) -> Result<(), ValidationError> {
    let fits = serde_json::to_vec(theme).is_ok_and(|json| json.len() <= MAX_THEME_BYTES);
    ValidationError::unless(fits, "theme", "may take 120 KiB in all; a larger logo can be an https URL")?;
    match &theme.logo {
        Some(url) if url.starts_with("https://") => web_url("theme.logo", url).map(drop)?,
        logo => logo.iter().try_for_each(|logo| check_image("theme.logo", logo))?,
    }
    theme.color.iter().try_for_each(|color| check_color("theme.color", color))
}

pub(super) fn check_terms(Terms { version, url }: &Terms) -> Result<(), ValidationError> {
    ValidationError::unless(version.is_some() == url.is_some(), "terms", "needs both version and url, or neither")?;
    version.iter().try_for_each(|version| ValidationError::unless_plain("terms.version", version, 100))?;
    url.iter().try_for_each(|url| web_url("terms.url", url).map(drop))
}
