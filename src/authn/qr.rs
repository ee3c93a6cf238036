//! QR codes as SVG paths, so that a template needs no raw markup.

use annalist_events::Error;
use qrcode::{Color, QrCode};
use serde::Serialize;

const QUIET_MODULES: usize = 4;

#[derive(Serialize)]
pub struct Qr {
    /// The side of the view box, in modules.
    pub size: usize,
    pub path: String,
}

impl Qr {
    pub fn of(text: &str) -> Result<Self, Error> {
        let code = QrCode::new(text).map_err(|error| Error::Limit(error.to_string()))?;
        let width = code.width();
        let dark = code.to_colors().into_iter().enumerate().filter(|(_, color)| *color == Color::Dark);
        let square =
            |(at, _): (usize, Color)| format!("M{} {}h1v1h-1z", at % width + QUIET_MODULES, at / width + QUIET_MODULES);
        Ok(Self { size: width + 2 * QUIET_MODULES, path: dark.map(square).collect() })
    }
}
