//! Shows how far an import is: a bar on a terminal, and a line now and then anywhere else.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const USERS_PER_LINE: u64 = 10_000;

pub struct Progress {
    step: &'static str,
    total: u64,
    bar: ProgressBar,
}

impl Progress {
    pub fn new(step: &'static str, total: usize) -> Self {
        let style = ProgressStyle::with_template("{msg:10} {wide_bar} {human_pos}/{human_len} users, {eta} left");
        let bar = ProgressBar::new(total as u64).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self { step, total: total as u64, bar: bar.with_message(step).with_finish(ProgressFinish::AndClear) }
    }

    pub fn advance(&self, users: usize) {
        let before = self.bar.position();
        self.bar.inc(users as u64);
        let done = self.bar.position();
        if self.bar.is_hidden() && (done == self.total || done / USERS_PER_LINE > before / USERS_PER_LINE) {
            eprintln!("{}: {done} of {} users", self.step, self.total);
        }
    }
}
