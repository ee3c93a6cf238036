//! The page after a logout, whose frames end the applications' own sessions.

use serde_json::json;

use super::{Page, Step};

/// What the browser loads to tell one application.
pub struct LogoutFrame {
    pub url: String,
    /// Where the frame goes from there, which the page's policy must allow too.
    pub leads_to: Vec<String>,
}

/// With no application to tell, the browser goes straight on to `next`.
pub fn signed_out(next: Option<String>, frames: &[LogoutFrame], ui_locales: Option<String>) -> Step {
    match next {
        Some(next) if frames.is_empty() => Step::Redirect(next),
        next => {
            let urls: Vec<_> = frames.iter().map(|frame| &frame.url).collect();
            let further: Vec<_> = frames.iter().flat_map(|frame| &frame.leads_to).collect();
            let values = json!({ "next": next, "frames": urls, "frames_lead_to": further });
            Step::Show(Page { ui_locales, ..Page::new("signed_out", values) })
        }
    }
}
