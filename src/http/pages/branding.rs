//! A client's own logo and background colour, in forms that can run no script.

use annalist_events::Digest;
use annalist_projections::client::ClientSettings;
use base64::{Engine, engine::general_purpose::STANDARD};

/// The luminance at which black and white text contrast equally, at 4.58 to 1 (WCAG 2.2, 1.4.3).
const BALANCE: f64 = 0.179;

#[derive(Default)]
pub(super) struct Branding {
    /// A `data:` URL for an `<img>`. There an SVG runs no script and loads nothing, and it has no address of ours.
    pub logo: Option<String>,
    /// A stylesheet with no character that HTML would escape.
    pub style: Option<String>,
}

fn data_url(base64: &str) -> String {
    let media_type = match base64 {
        _ if base64.starts_with("iVBORw0KGg") => "image/png",
        _ if base64.starts_with("/9j/") => "image/jpeg",
        _ => "image/svg+xml",
    };
    format!("data:{media_type};base64,{base64}")
}

fn style(color: &str) -> Option<String> {
    let rgb: [u8; 3] = hex::decode(color.strip_prefix('#')?).ok()?.try_into().ok()?;
    let [red, green, blue] = rgb.map(|part| match f64::from(part) / 255.0 {
        part if part <= 0.04045 => part / 12.92,
        part => ((part + 0.055) / 1.055).powf(2.4),
    });
    let text = if 0.2126 * red + 0.7152 * green + 0.0722 * blue > BALANCE { "#000" } else { "#fff" };
    Some(format!(":root{{--page:#{};--on-page:{text}}}", hex::encode(rgb)))
}

impl Branding {
    pub fn of(client: &ClientSettings) -> Self {
        Self { logo: client.logo.as_deref().map(data_url), style: client.background_color.as_deref().and_then(style) }
    }

    /// What the policy's `style-src` must add.
    pub fn style_source(&self) -> String {
        let source = |style: &String| format!(" 'sha256-{}'", STANDARD.encode(Digest::of(&[style.as_bytes()]).0));
        self.style.as_ref().map(source).unwrap_or_default()
    }

    /// What the policy's `img-src` must add.
    pub fn image_source(&self) -> &'static str {
        if self.logo.is_some() { " data:" } else { "" }
    }
}
