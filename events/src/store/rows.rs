//! Fetches rows of the `events` table, and lends out their columns.
//!
//! SQLite's driver copies each column of each row to the heap and hands it to another thread, which costs several times
//! what reading the row does. So SQLite joins the rows into one value, unless one of them is out of the ordinary.

use super::{
    Database,
    sql::{Engine, Row, Sql},
};
use crate::Error;

const APART: &str = "position, stream, revision, id, type, body, sealed, hashes, archive, time";

/// Not archived, not large, and with a value of the right kind in each column.
const ORDINARY: &str = "typeof(position) = 'integer' AND typeof(revision) = 'integer' AND typeof(stream) = 'text' \
    AND typeof(id) = 'text' AND typeof(type) = 'text' AND typeof(body) = 'text' AND typeof(hashes) = 'blob' \
    AND (sealed IS NULL OR typeof(sealed) = 'blob' AND length(sealed) < 16384) AND octet_length(body) < 16384 \
    AND archive IS NULL AND time IS NULL AND position >= 0 AND revision >= 0";

/// Nine numbers, each with a space after it, and then the values whose lengths they give. That of `sealed` is one too
/// high, because a null prints as 0.
fn joined(count: &str) -> String {
    format!(
        "concat(printf('%d %d %d %d %d %d %d %d %d ', position, revision, {count}, octet_length(stream), \
         octet_length(id), octet_length(type), octet_length(body), length(hashes), length(sealed) + 1), \
         stream, id, type, body, hashes, sealed)"
    )
}

/// A row, unchecked.
pub(crate) struct Columns<'r> {
    pub position: u64,
    pub stream: &'r str,
    pub revision: u64,
    pub id: &'r str,
    pub kind: &'r str,
    pub body: Option<&'r str>,
    pub sealed: Option<&'r [u8]>,
    pub hashes: &'r [u8],
    pub archive: Option<i64>,
    pub time: Option<&'r str>,
    /// What the query counted for this row.
    pub count: u64,
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0_u64;
    loop {
        match *bytes.split_off_first()? {
            b' ' => return Some(number),
            digit => number = number.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())?,
        }
    }
}

impl<'r> Columns<'r> {
    fn of(row: &'r Row) -> Result<Self, Error> {
        Ok(Self {
            position: row.count(0)?,
            stream: row.get(1)?,
            revision: row.count(2)?,
            id: row.get(3)?,
            kind: row.get(4)?,
            body: row.get(5)?,
            sealed: row.get(6)?,
            hashes: row.get(7)?,
            archive: row.get(8)?,
            time: row.get(9)?,
            count: row.count(10)?,
        })
    }

    /// Takes the first of some joined rows. `None` if one of its texts is not UTF-8.
    fn take(bytes: &mut &'r [u8]) -> Option<Self> {
        let [position, revision, count, stream, id, kind, body, hashes, sealed] =
            std::array::from_fn(|_| take_number(bytes));
        let mut take = |length: u64| bytes.split_off(..usize::try_from(length).ok()?);
        let mut text = |length: Option<u64>| str::from_utf8(take(length?)?).ok();
        let stream = text(stream)?;
        let id = text(id)?;
        let kind = text(kind)?;
        let body = Some(text(body)?);
        let hashes = take(hashes?)?;
        let sealed = match sealed?.checked_sub(1) {
            Some(length) => Some(take(length)?),
            None => None,
        };
        let position = position?;
        let revision = revision?;
        let count = count?;
        Some(Self { position, stream, revision, id, kind, body, sealed, hashes, archive: None, time: None, count })
    }
}

pub(crate) struct Rows {
    len: usize,
    is_joined: bool,
    fetched: Vec<Row>,
}

impl Rows {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn may_have_archived(&self) -> bool {
        !self.is_joined && self.iter().flatten().any(|row| row.archive.is_some())
    }

    /// Nothing that follows an error can be trusted.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Result<Columns<'_>, Error>> {
        let joined = self.fetched.first().filter(|_| self.is_joined);
        let mut bytes: &[u8] = joined.and_then(|row| row.get(2).ok()).unwrap_or_default();
        (0..self.len).map(move |index| match self.is_joined {
            true => Columns::take(&mut bytes).ok_or_else(|| Error::Tampered("an event's text is not UTF-8".into())),
            false => Columns::of(&self.fetched[index]),
        })
    }
}

impl Database {
    /// `condition` is all that follows `WHERE`. `count` is an expression on the row `e` that is never negative.
    pub(crate) async fn fetch_events(&self, condition: Sql, count: &str) -> Result<Rows, Error> {
        if self.engine() == Engine::Sqlite {
            let select = Sql::new(format!(
                "SELECT count(*), count(one), CAST(group_concat(one, '') AS BLOB) \
                 FROM (SELECT CASE WHEN {ORDINARY} THEN {} END AS one FROM events e WHERE ",
                joined(count)
            ));
            let fetched = self.fetch(select.append(condition.clone()).push(")")).await?;
            if let [row] = &fetched[..]
                && row.count(0)? == row.count(1)?
            {
                return Ok(Rows { len: row.count(0)? as usize, is_joined: true, fetched });
            }
        }
        let select = Sql::new(format!("SELECT {APART}, CAST({count} AS BIGINT) FROM events e WHERE "));
        let fetched = self.fetch(select.append(condition)).await?;
        Ok(Rows { len: fetched.len(), is_joined: false, fetched })
    }
}
