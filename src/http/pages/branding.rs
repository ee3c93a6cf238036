//! A client's logo and background colour, and a realm's theme, in forms that can run no script.

use annalist_events::Digest;
use annalist_projections::{client::ClientSettings, theme::Theme};
use base64::{Engine, engine::general_purpose::STANDARD};

use crate::domain::theme::base64_of;

/// The luminance at which black and white text contrast equally, at 4.58 to 1 (WCAG 2.2, 1.4.3).
const BALANCE: f64 = 0.179;

#[derive(Default)]
pub(super) struct Branding {
    /// A `data:` URL for an `<img>`. There an SVG runs no script and loads nothing, and it has no address of ours.
    pub logo: Option<String>,
    /// A stylesheet with no character that HTML would escape.
    pub style: Option<String>,
}

pub(super) fn data_url(image: &str) -> String {
    let base64 = base64_of(image);
    let media_type = match base64 {
        _ if base64.starts_with("iVBORw0KGg") => "image/png",
        _ if base64.starts_with("/9j/") => "image/jpeg",
        _ => "image/svg+xml",
    };
    format!("data:{media_type};base64,{base64}")
}

/// The colour in hexadecimal, and the text that reads best on it.
fn with_text(color: &str) -> Option<(String, &'static str)> {
    let rgb: [u8; 3] = hex::decode(color.strip_prefix('#')?).ok()?.try_into().ok()?;
    let [red, green, blue] = rgb.map(|part| match f64::from(part) / 255.0 {
        part if part <= 0.04045 => part / 12.92,
        part => ((part + 0.055) / 1.055).powf(2.4),
    });
    Some((hex::encode(rgb), if 0.2126 * red + 0.7152 * green + 0.0722 * blue > BALANCE { "#000" } else { "#fff" }))
}

fn style(color: &str) -> Option<String> {
    with_text(color).map(|(page, text)| format!(":root{{--page:#{page};--on-page:{text}}}"))
}

/// Links are on the card, so they take the colour only as light or as dark as can be read there.
pub(super) fn stylesheet(theme: &Theme) -> String {
    let colors = theme.color.as_deref().and_then(with_text).map(|(rgb, text)| {
        format!(
            ":root {{ --accent: oklch(from #{rgb} min(l, 0.48) c h); --accent-hover: oklch(from #{rgb} min(l, 0.38) c h) }}\n\
             @media (prefers-color-scheme: dark) {{\n  \
             :root {{ --accent: oklch(from #{rgb} max(l, 0.78) c h); --accent-hover: oklch(from #{rgb} max(l, 0.86) c h) }}\n}}\n\
             .button.primary, .button.primary:hover {{ background: #{rgb}; border-color: #{rgb}; color: {text} }}\n"
        )
    });
    colors.unwrap_or_default() + theme.css.as_deref().unwrap_or_default()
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
}
