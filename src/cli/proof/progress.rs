//! Progress bars, which show only on a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Counts events, or streams if `total` is not known. It is cleared when dropped.
pub fn bar(step: &'static str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{msg:14} {wide_bar} {human_pos}/{human_len} events, {eta} left"),
        None => (ProgressBar::new_spinner(), "{msg:14} {spinner} {human_pos} streams"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_message(step).with_finish(ProgressFinish::AndClear)
}
