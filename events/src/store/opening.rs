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

    /// Opens each row, and gives what `convert` makes of it. Many rows are worked on by other threads.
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

    /// Opens the traces of activity in rows as they are stored. Archived ones whose file is not at hand are left out.
    pub async fn open_available<T: Send + 'static>(
        &self,
        rows: Vec<Stored>,
        convert: fn(Opened) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let mut rows = self.fetch_archived(rows).await?;
        rows.retain(|row| !row.is_archived());
        self.open_page(rows, Access::Activity, convert).await
    }

    pub async fn decode(&self, rows: Vec<Stored>, access: Access) -> Result<Vec<Recorded>, Error> {
        self.open_page(rows, access, |opened| opened.recorded()).await
    }

    /// The events at these positions, oldest first, with their personal parts.
    pub async fn recorded_at(&self, positions: &[u64]) -> Result<Vec<Recorded>, Error> {
        self.decode(self.read_positions(positions).await?, Access::Personal).await
    }
}
