//! Packs the rows of an import into requests that the admin API takes.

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

pub fn pack(rows: Vec<(usize, impl serde::Serialize)>, faults: &mut Vec<Fault>) -> anyhow::Result<Vec<Parcel>> {
    let (mut parcels, mut open) = (Vec::new(), Parcel::default());
    for (line, row) in rows {
        let json = serde_json::to_string(&row)?;
        if json.len() > MAX_ROW_BYTES {
            faults.push(Fault::new(line, format_args!("a row may take {} KiB", MAX_ROW_BYTES >> 10)));
            continue;
        }
        open.bytes += json.len();
        open.values += body::count_values(json.as_bytes());
        open.users.push(json);
        open.lines.push(line);
        if open.lines.len() == MAX_BATCH_USERS || open.bytes >= FULL_BYTES || open.values >= FULL_VALUES {
            parcels.push(std::mem::take(&mut open));
        }
    }
    parcels.extend(Some(open).filter(|last| !last.lines.is_empty()));
    Ok(parcels)
}
