//! Parses rows of the log, and opens their sealed parts.

use std::collections::HashMap;

use super::{Log, Stored, aside, keyring::Found};
use crate::{
    Error, Recorded,
    body::{Body, Opened, Opening},
    key_id::KeyId,
    sealing::{self, Part, PartKind},
};

type Keys = HashMap<KeyId, Found>;

/// Which sealed parts to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Personal,
    /// Secrets too. Only for folding state; never for anything that is shown or exported.
    Everything,
}

impl Access {
    fn opens(self, part: &Part) -> bool {
        part.kind == PartKind::Personal || self == Self::Everything
    }
}

fn parse(rows: &[Stored]) -> Result<Vec<Body>, Error> {
    rows.iter().map(Stored::parse).collect()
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
    async fn keys_of(&self, bodies: &[Body], access: Access) -> Result<Keys, Error> {
        let parts = bodies.iter().flat_map(|body| &body.sealed);
        let ids: Vec<&KeyId> = parts.filter(|part| access.opens(part)).map(|part| &part.key).collect();
        self.0.keyring.find(&ids).await
    }

    pub async fn open_rows(&self, rows: &[Stored], access: Access) -> Result<Vec<Opened>, Error> {
        let bodies = parse(rows)?;
        let keys = self.keys_of(&bodies, access).await?;
        rows.iter().zip(bodies).map(|(row, body)| open(row, body, &keys, access)).collect()
    }

    /// Like `open_rows` and then `convert`, for whole pages: the work is done on other threads.
    pub async fn open_page<T: Send + 'static>(
        &self,
        rows: Vec<Stored>,
        access: Access,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let (bodies, rows) = aside(rows.len(), move || (parse(&rows), rows)).await?;
        let bodies = bodies?;
        let (count, keys) = (rows.len(), self.keys_of(&bodies, access).await?);
        let finish = move |(row, body): (Stored, Body)| convert(open(&row, body, &keys, access)?);
        aside(count, move || rows.into_iter().zip(bodies).map(finish).collect()).await?
    }

    /// Opens the personal parts of rows as they are stored. Archived ones whose file is not at hand are left out.
    pub async fn open_available<T: Send + 'static>(
        &self,
        rows: Vec<Stored>,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut rows = self.fetch_archived(rows).await?;
        rows.retain(|row| !row.is_archived());
        self.open_page(rows, Access::Personal, convert).await
    }

    pub async fn decode(&self, rows: &[Stored], access: Access) -> Result<Vec<Recorded>, Error> {
        self.open_rows(rows, access).await?.iter().map(Opened::recorded).collect()
    }
}
