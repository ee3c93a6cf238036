//! Parses rows of the log, and opens their sealed parts.

use std::collections::HashMap;

use super::{
    Log, Stored,
    keyring::Found,
    rows::Rows,
    run_blocking,
    sql::{Sql, Value},
};
use crate::{
    Error, Recorded, Stream,
    body::{Body, Opened, Opening},
    key_id::KeyId,
    sealing::{self, Part, PartKind},
};

type Keys = HashMap<KeyId, Found>;
type AccessByType = Box<dyn Fn(&str) -> Access + Send>;

/// Which sealed parts to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Only traces of activity, such as addresses and typed names.
    Activity,
    Personal,
    /// Secrets too. Only for folding state; never for anything that is shown or exported.
    Everything,
}

impl Access {
    fn opens(self, part: &Part) -> bool {
        match self {
            Self::Activity => part.kind == PartKind::Personal && part.key.is_for_activity(),
            Self::Personal => part.kind == PartKind::Personal,
            Self::Everything => true,
        }
    }
}

/// The rows to open.
enum Page {
    Stored(Vec<Stored>),
    /// As the database gave them. Each is copied out only when its turn comes, which keeps the work in the processor's
    /// cache.
    Fetched(Rows),
}

/// A row after the first look at it.
enum Look<T> {
    Done(T),
    /// It needs a key that is not in the cache.
    Waiting(Box<(Stored, Body, Access)>),
}

fn keys_of(body: &Body, access: Access) -> impl Iterator<Item = &KeyId> {
    body.sealed.iter().filter(move |part| access.opens(part)).map(|part| &part.key)
}

fn open(row: &Stored, body: Body, keys: &Keys, access: Access) -> Result<Opened, Error> {
    let altered = || row.tampered("has a sealed part that was altered");
    let ciphertexts = sealing::ciphertexts(row.sealed.as_deref().unwrap_or_default());
    let ciphertexts = ciphertexts.filter(|found| found.len() == body.sealed.len()).ok_or_else(altered)?;
    let parts = body.sealed.iter().zip(ciphertexts).map(|(part, ciphertext)| match keys.get(&part.key) {
        _ if !access.opens(part) => Ok(Opening::Withheld),
        None => Err(Error::MissingKey(part.key.clone())),
        Some(None) => Ok(Opening::Erased),
        Some(Some(cipher)) => part.open(body.id, cipher, ciphertext).map(Opening::Open).ok_or_else(altered),
    });
    let parts = parts.collect::<Result<_, _>>()?;
    Ok(Opened { body, parts })
}

impl Log {
    /// Opens each row, and gives what `convert` makes of it. Many rows are worked on by other threads.
    pub async fn open_page<T: Send + 'static>(
        &self,
        rows: Vec<Stored>,
        access: Access,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        self.open_each(Page::Stored(rows), Box::new(move |_| access), convert).await
    }

    /// The same for the events at these positions, oldest first. One that is missing is an error.
    pub async fn open_positions<T: Send + 'static>(
        &self,
        positions: &[u64],
        access: Access,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut wanted = positions.to_vec();
        wanted.sort_unstable();
        wanted.dedup();
        let (Some(&first), Some(&last)) = (wanted.first(), wanted.last()) else { return Ok(Vec::new()) };
        let condition = match last - first == wanted.len() as u64 - 1 {
            true => Sql::new("position >= ?").bind(first),
            false => Sql::new("position IN (SELECT value FROM ?*)").bind(Value::counts(wanted.iter().copied())),
        };
        let condition = condition.push(" AND position <= ? ORDER BY position").bind(last.min(self.readable()));
        let rows = self.0.database.fetch_events(condition, "0").await?;
        if rows.len() != wanted.len() {
            let found = rows.iter().map(|row| Ok(row?.position)).collect::<Result<Vec<u64>, Error>>()?;
            return Err(Error::Tampered(match wanted.iter().find(|position| found.binary_search(position).is_err()) {
                Some(position) => format!("event {position} is missing"),
                None => format!("two events between {first} and {last} have the same position"),
            }));
        }
        self.open_each(self.page_of(rows).await?, Box::new(move |_| access), convert).await
    }

    /// The same for the events with `after < position <= up_to`, each as far as `access` says for its type. Archived
    /// ones whose file is not at hand are left out.
    pub async fn open_range<T: Send + 'static>(
        &self,
        after: u64,
        up_to: u64,
        access: fn(&str) -> Access,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let condition = Sql::new("position > ? AND position <= ? ORDER BY position").bind(after).bind(up_to);
        let rows = self.0.database.fetch_events(condition, "0").await?;
        if rows.len() as u64 != up_to - after {
            return Err(Error::Tampered(format!("an event between {} and {up_to} is missing", after + 1)));
        }
        let mut page = self.page_of(rows).await?;
        if let Page::Stored(rows) = &mut page {
            rows.retain(|row| !row.is_archived());
        }
        self.open_each(page, Box::new(access), convert).await
    }

    async fn page_of(&self, rows: Rows) -> Result<Page, Error> {
        if !rows.may_have_archived() {
            return Ok(Page::Fetched(rows));
        }
        let rows = rows.iter().map(|row| row.map(Stored::new)).collect::<Result<_, _>>()?;
        self.fetch_archived(self.redate(rows)).await.map(Page::Stored)
    }

    async fn open_each<T: Send + 'static>(
        &self,
        page: Page,
        access: AccessByType,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let log = self.clone();
        let count = match &page {
            Page::Stored(rows) => rows.len(),
            Page::Fetched(rows) => rows.len(),
        };
        // Most rows are finished here, while they are still in the processor's cache.
        let first_look = run_blocking(count, move || {
            let mut keys = Keys::new();
            let mut look = |row: Stored| {
                let body = row.parse()?;
                let access = access(&body.kind);
                let is_ready = keys_of(&body, access).all(|id| log.0.keyring.add_if_cached(id, &mut keys));
                match is_ready {
                    true => convert(open(&row, body, &keys, access)?).map(Look::Done),
                    false => Ok(Look::Waiting(Box::new((row, body, access)))),
                }
            };
            match page {
                Page::Stored(rows) => rows.into_iter().map(look).collect::<Result<Vec<_>, Error>>(),
                Page::Fetched(rows) => rows.iter().map(|row| look(log.redated(Stored::new(row?)))).collect(),
            }
        });
        let looks = first_look.await??;
        let waiting = looks.iter().filter_map(|look| if let Look::Waiting(it) = look { Some(&**it) } else { None });
        let ids: Vec<&KeyId> = waiting.flat_map(|(_, body, access)| keys_of(body, *access)).collect();
        let (count, keys) = (ids.len(), self.0.keyring.find(&ids).await?);
        let finish = move |look| match look {
            Look::Done(done) => Ok(done),
            Look::Waiting(waiting) => {
                let (row, body, access) = *waiting;
                convert(open(&row, body, &keys, access)?)
            }
        };
        run_blocking(count, move || looks.into_iter().map(finish).collect()).await?
    }

    /// Opens the traces of activity in rows as they are stored. Archived ones whose file is not at hand are left out.
    pub async fn open_available<T: Send + 'static>(
        &self,
        rows: Vec<Stored>,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut rows = self.fetch_archived(self.redate(rows)).await?;
        rows.retain(|row| !row.is_archived());
        self.open_page(rows, Access::Activity, convert).await
    }

    pub async fn decode(&self, rows: Vec<Stored>, access: Access) -> Result<Vec<Recorded>, Error> {
        self.open_page(rows, access, |opened| opened.recorded()).await
    }

    /// Sorts rows from the starts of streams by stream, with every part opened.
    pub async fn open_beginnings(&self, rows: Vec<Stored>) -> Result<HashMap<Stream, Vec<Recorded>>, Error> {
        let mut opened: HashMap<Stream, Vec<Recorded>> = HashMap::new();
        for recorded in self.decode(rows, Access::Everything).await? {
            let own = opened.entry(recorded.stream.clone()).or_default();
            if own.len() as u64 != recorded.revision {
                return Err(Error::Tampered(format!("a revision of {} is missing", recorded.stream)));
            }
            own.push(recorded);
        }
        Ok(opened)
    }

    /// The events at these positions, oldest first, with their personal parts.
    pub async fn recorded_at(&self, positions: &[u64]) -> Result<Vec<Recorded>, Error> {
        self.decode(self.read_positions(positions).await?, Access::Personal).await
    }
}
