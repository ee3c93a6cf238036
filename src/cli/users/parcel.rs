//! Packs the rows of an import into requests that the admin API takes.

use annalist_events::UserId;

use crate::{
    admin::import::{MAX_BATCH_USERS, file::Fault},
    http::admin::body,
};

/// A row has fewer values than bytes, so with one more row a full parcel is still within both limits of a body.
const MAX_ROW_BYTES: usize = 64 << 10;
const FULL_BYTES: usize = body::MAX_BYTES * 3 / 4;
const FULL_VALUES: usize = body::MAX_VALUES - MAX_ROW_BYTES - 10;

/// The users of one request.
#[derive(Default)]
pub struct Parcel {
    /// Each as JSON.
    pub users: Vec<String>,
    pub lines: Vec<usize>,
    bytes: usize,
    values: usize,
}

impl Parcel {
    pub fn body(&self, dry_run: bool) -> String {
        format!(r#"{{"dry_run":{dry_run},"users":[{}]}}"#, self.users.join(","))
    }
}

fn fill(rows: impl IntoIterator<Item = (usize, String)>) -> Vec<Parcel> {
    let (mut parcels, mut open) = (Vec::new(), Parcel::default());
    for (line, json) in rows {
        open.bytes += json.len();
        open.values += body::count_values(json.as_bytes());
        open.users.push(json);
        open.lines.push(line);
        if open.lines.len() == MAX_BATCH_USERS || open.bytes >= FULL_BYTES || open.values >= FULL_VALUES {
            parcels.push(std::mem::take(&mut open));
        }
    }
    parcels.extend(Some(open).filter(|last| !last.lines.is_empty()));
    parcels
}

pub fn pack(rows: Vec<(usize, impl serde::Serialize)>, faults: &mut Vec<Fault>) -> anyhow::Result<Vec<Parcel>> {
    let mut fitting = Vec::with_capacity(rows.len());
    for (line, row) in rows {
        match serde_json::to_string(&row)? {
            json if json.len() <= MAX_ROW_BYTES => fitting.push((line, json)),
            _ => faults.push(Fault::new(line, format_args!("a row may take {} KiB", MAX_ROW_BYTES >> 10))),
        }
    }
    Ok(fill(fitting))
}

/// Packs the rows again in the order of their accounts' ids, of which `ids` has one place for each row. An index by
/// user then grows at one spot, and not on another page for each person. Rows with no id go first, in their old order.
pub fn repack(parcels: Vec<Parcel>, ids: Vec<Option<UserId>>) -> Vec<Parcel> {
    let rows = parcels.into_iter().flat_map(|parcel| parcel.lines.into_iter().zip(parcel.users));
    let mut rows: Vec<_> = rows.zip(ids.into_iter().chain(std::iter::repeat(None))).collect();
    rows.sort_by_key(|(_, id)| *id);
    fill(rows.into_iter().map(|(row, _)| row))
}
