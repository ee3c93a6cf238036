//! One line of an access review, as JSON and as CSV.

use annalist_events::{Time, clock};
use annalist_projections::admin::Granted;
use schemars::JsonSchema;
use serde::Serialize;

use crate::audit::{history::escape_cell, investigation::Moment};

#[rustfmt::skip]
const COLUMNS: [&str; 15] = [
    "kind", "subject_type", "subject_id", "subject", "target_type", "target", "via", "granted_by", "granted_at",
    "age_days", "expires_at", "factors", "last_used_at", "as_of", "as_of_position",
];

#[derive(Clone, Default, Serialize, JsonSchema)]
pub struct Row {
    /// `account`, `membership`, `access`, `role` or `secret`.
    pub kind: &'static str,
    /// `user`, `token`, `client`, `api`, `provider` or `key`.
    pub subject_type: &'static str,
    pub subject_id: String,
    /// A username, or a token's owner.
    pub subject: Option<String>,
    /// `realm`, `group`, `application_role`, `client`, `scope`, `role`, `global_role` or `secret`.
    pub target_type: &'static str,
    pub target: String,
    /// `everyone`, `user`, `group:<name>` or `role:<name>`; for an account, `active` or why it is not.
    pub via: Option<String>,
    pub granted_by: Option<String>,
    pub granted_at: Option<String>,
    /// Since `granted_at`.
    pub age_days: Option<i64>,
    pub expires_at: Option<String>,
    pub factors: Vec<&'static str>,
    pub last_used_at: Option<String>,
}

impl Row {
    pub(super) fn about(&self, kind: &'static str, target_type: &'static str, target: &str) -> Self {
        Self { kind, target_type, target: target.to_owned(), ..self.clone() }
    }

    pub(super) fn since(self, start: Time, now: Time) -> Self {
        Self { granted_at: Some(clock::format(start)), age_days: Some((now - start).num_days()), ..self }
    }

    pub(super) fn granted(self, granted: Option<&Granted>, now: Time) -> Self {
        let Some(Granted { by, at }) = granted else { return self };
        Self { granted_by: Some(by.to_string()), ..self.since(*at, now) }
    }
}

pub fn csv_heading() -> String {
    COLUMNS.join(",") + "\n"
}

/// All text is quoted, or a spreadsheet that splits at semicolons would find a new cell in it.
pub fn csv_lines(rows: &[Row], at: Moment) -> String {
    let quoted = |text: &str| format!("\"{}\"", escape_cell(text).replace('"', "\"\""));
    let optional = |text: &Option<String>| text.as_deref().map(quoted).unwrap_or_default();
    let as_of = clock::format(at.time);
    let line = |row: &Row| {
        let cells: [String; COLUMNS.len()] = [
            quoted(row.kind),
            quoted(row.subject_type),
            quoted(&row.subject_id),
            optional(&row.subject),
            quoted(row.target_type),
            quoted(&row.target),
            optional(&row.via),
            optional(&row.granted_by),
            optional(&row.granted_at),
            row.age_days.map(|days| days.to_string()).unwrap_or_default(),
            optional(&row.expires_at),
            quoted(&row.factors.join(" ")),
            optional(&row.last_used_at),
            quoted(&as_of),
            at.position.to_string(),
        ];
        cells.join(",") + "\n"
    };
    rows.iter().map(line).collect()
}
