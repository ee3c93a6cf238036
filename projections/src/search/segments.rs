//! The tables as a copy reads them: in segments of positions, each with a fingerprint that tells when it has changed.

use std::{collections::BTreeMap, ops::Range};

use annalist_events::{
    Error,
    store::sql::{Row, Sql},
};

use super::Search;

/// How many rows a segment has, and a sum over them. Rows are only added, removed or emptied, so both cannot stay.
pub type Fingerprint = [u64; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Events,
    Logins,
    Origins,
    People,
}

impl Table {
    pub const ALL: [Self; 4] = [Self::Origins, Self::People, Self::Events, Self::Logins];

    /// Its rows, as a `FROM` with a `WHERE`; the column that orders them; and how many of those go to one position.
    fn source(self) -> (&'static str, &'static str, u64) {
        match self {
            Self::Events => ("event_index WHERE 1 = 1", "position", 1),
            Self::Logins => ("logins WHERE 1 = 1", "position", 1),
            Self::Origins => ("origins WHERE slot || '' IS NOT NULL", "number", 1),
            // Each person's last username.
            Self::People => (
                "account_names WHERE username IS NOT NULL AND NOT EXISTS (SELECT 1 FROM account_names AS later WHERE \
                 later.user_id = account_names.user_id AND later.number > account_names.number AND later.username IS NOT NULL)",
                "number",
                super::account_names::NAME_FIELDS.len() as u64,
            ),
        }
    }

    fn within(self, positions: Range<u64>) -> Sql {
        let (from, key, spread) = self.source();
        Sql::new(format!(" FROM {from} AND {key} >= ? AND {key} < ?"))
            .bind(positions.start * spread)
            .bind(positions.end * spread)
    }
}

impl Search {
    /// Of each segment of `size` positions that these reach into, by its number.
    pub async fn fingerprints(
        &self,
        table: Table,
        size: u64,
        positions: Range<u64>,
    ) -> Result<BTreeMap<u64, Fingerprint>, Error> {
        let (_, key, _) = table.source();
        let summed =
            if matches!(table, Table::Events | Table::Logins) { "position + coalesce(origin, 0)" } else { key };
        let mut all = BTreeMap::new();
        // One short read for each, so that none holds up an erasure.
        for segment in positions.start / size..positions.end.div_ceil(size) {
            let select = Sql::new(format!("SELECT count(*), CAST(coalesce(sum({summed}), 0) AS BIGINT)"));
            let sql = select.append(table.within(segment * size..positions.end.min((segment + 1) * size)));
            for row in self.database.fetch(sql).await? {
                all.insert(segment, [row.count(0)?, row.count(1)?]);
            }
        }
        Ok(all)
    }

    /// These columns of the rows at some positions.
    pub async fn rows(&self, table: Table, columns: &str, positions: Range<u64>) -> Result<Vec<Row>, Error> {
        let order = format!(" ORDER BY {}", table.source().1);
        self.database.fetch(Sql::new(format!("SELECT {columns}")).append(table.within(positions)).push(&order)).await
    }
}
