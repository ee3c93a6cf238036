//! Folds the whole log again beside the live tables, to replace them or to compare with them.

use annalist_events::{
    Error, EventId,
    store::{
        Database, ReadAhead, Transaction,
        sql::{Row, Sql},
    },
};

use super::{Cursor, PAGE, Search, Tables, erasure, origins, schema};

const COMPARED_AT_ONCE: u64 = 50_000;
const PAGES_AHEAD: usize = 2;
const MAX_DIFFERENCES: usize = 100;

pub(super) fn interrupted() -> Error {
    Error::Open("an erasure or another rebuild interrupted this one, and nothing was replaced; run it again".into())
}

/// Drops the tables of a rebuild, and returns whether there was one. The caller holds the live cursor's lock.
pub(super) async fn abandon(transaction: &mut Transaction) -> Result<bool, Error> {
    let existed = transaction.execute(Sql::new("DELETE FROM search_cursor WHERE name = 'next'")).await? > 0;
    schema::drop_next(transaction).await?;
    Ok(existed)
}

async fn lock_next(transaction: &mut Transaction, run: &str) -> Result<Cursor, Error> {
    Some(Cursor::lock(transaction, Tables::Next).await?).filter(|cursor| cursor.origin == run).ok_or_else(interrupted)
}

/// What a table says. Origins get their numbers as they come, so they are compared by their contents.
fn contents(tables: Tables, table: &str) -> String {
    let facts = match table {
        "event_index" => "type, actor",
        "logins" => "reason, method, amr, mfa",
        "account_names" => return format!("(SELECT * FROM {tables}{table} WHERE name_key IS NOT NULL) AS named"),
        "member_names" => return format!("(SELECT * FROM {tables}{table} WHERE id IS NOT NULL) AS named"),
        _ => return format!("{tables}{table}"),
    };
    format!(
        "(SELECT position, time, realm, outcome, user_id, client_id, session_id, {facts}, block, address, ip, country, \
         user_agent, name_key, username FROM {tables}{table} LEFT JOIN {tables}origins ON number = origin) AS joined"
    )
}

/// Counts the rows that only one side has. Messages name a row by `key`, which is never personal.
fn comparison(table: &str, key: &str, range: &str) -> Sql {
    let only_in = |side: &str, ours: Tables, theirs: Tables| {
        let (ours, theirs) = (contents(ours, table), contents(theirs, table));
        format!(
            "SELECT '{side}', count(*), CAST(min({key}) AS TEXT) \
             FROM (SELECT * FROM {ours} {range} EXCEPT SELECT * FROM {theirs} {range}) AS differing"
        )
    };
    let (stray, missing) = ("that the log does not give", "missing that the log gives");
    Sql::new(
        [only_in(stray, Tables::Live, Tables::Next), only_in(missing, Tables::Next, Tables::Live)].join(" UNION ALL "),
    )
}

fn differences(table: &str, key: &str, rows: &[Row]) -> Result<Vec<String>, Error> {
    let mut found = Vec::new();
    for row in rows {
        if let (side, count @ 1.., Some(first)) = (row.get::<&str>(0)?, row.count(1)?, row.get::<Option<&str>>(2)?) {
            let noun = if count == 1 { "row" } else { "rows" };
            found.push(format!("{table} has {count} {noun} {side}, the first at {key} {first}"));
        }
    }
    Ok(found)
}

impl Search {
    /// Makes migrated tables start again when they are next opened: the log beside them is about to be replaced.
    pub async fn disown(database: &Database) -> Result<(), Error> {
        database.execute(Sql::new("UPDATE search_cursor SET origin = ''")).await.map(drop)
    }

    /// Makes the tables again from the log. The live ones answer until the new ones replace them, in one commit.
    /// `progress` hears each position that is reached.
    pub async fn rebuild(&self, mut progress: impl FnMut(u64)) -> Result<(), Error> {
        match self.replace_tables(&mut progress).await {
            Err(error) if self.repair(Some(&error)).await? => self.replace_tables(&mut progress).await,
            replaced => replaced,
        }
    }

    async fn replace_tables(&self, mut progress: impl FnMut(u64)) -> Result<(), Error> {
        let run = self.fold_beside(&mut progress).await?;
        let replace = async {
            let mut transaction = self.database.begin().await?;
            lock_next(&mut transaction, &run).await?;
            self.index_next(&mut transaction).await?;
            transaction.commit().await?;
            self.catch_up_beside(&run, &mut progress).await?;

            let mut transaction = self.database.begin().await?;
            let live = Cursor::lock(&mut transaction, Tables::Live).await?;
            let mut next = lock_next(&mut transaction, &run).await?;
            // Nobody who has been told of a position may find the tables behind it.
            self.fold_to(&mut transaction, Tables::Next, &mut next, live.position).await?;
            self.swap(&mut transaction).await?;
            if self.log.archived().await?.is_some() {
                origins::forget_unused(&mut transaction, None).await?;
            }
            abandon(&mut transaction).await?;
            // The old tables may have held someone who is erased, and their space is worth having back.
            next.scrub = erasure::REWRITE;
            next.save(&mut transaction, Tables::Live).await?;
            transaction.commit().await.map(|()| next)
        };
        let cursor = self.with_scratch_on_disk(replace).await?;
        let _turn = self.turn.lock().await;
        self.database.has_reached(cursor.position);
        self.scrub(&cursor).await
    }

    /// Says how the tables differ from a fresh fold of the log. No line means that they are the same.
    pub async fn check(&self, mut progress: impl FnMut(u64)) -> Result<Vec<String>, Error> {
        // Otherwise an erasure that the live tables have yet to meet would end the comparison.
        let head = self.log.head().size();
        while self.advance().await? < head {}
        let run = self.fold_beside(&mut progress).await?;
        let found = self.with_scratch_on_disk(self.compare(&run)).await?;
        let mut transaction = self.database.begin().await?;
        Cursor::lock(&mut transaction, Tables::Live).await?;
        lock_next(&mut transaction, &run).await?;
        abandon(&mut transaction).await?;
        transaction.commit().await.map(|()| found)
    }

    async fn compare(&self, run: &str) -> Result<Vec<String>, Error> {
        let (mut found, mut transaction) = (Vec::new(), self.database.begin().await?);
        let mut live = Cursor::lock(&mut transaction, Tables::Live).await?;
        let mut next = lock_next(&mut transaction, run).await?;
        let position = live.position.max(next.position);
        self.fold_to(&mut transaction, Tables::Next, &mut next, position).await?;
        self.fold_to(&mut transaction, Tables::Live, &mut live, position).await?;
        lock_next(&mut transaction, run).await?;
        for (table, key) in [
            ("login_counts", "time"),
            ("event_counts", "time"),
            ("last_logins", "user_id"),
            ("members", "id"),
            ("account_names", "position"),
            ("pending_logins", "position"),
            ("dialects", "realm"),
            ("memberships", "user_id"),
            ("member_names", "id"),
        ] {
            found.extend(differences(table, key, &transaction.fetch(comparison(table, key, "")).await?)?);
        }
        let outside = format!("WHERE position < 1 OR position > {position}");
        for table in ["event_index", "logins"] {
            found.extend(differences(
                table,
                "position",
                &transaction.fetch(comparison(table, "position", &outside)).await?,
            )?);
        }
        transaction.commit().await?;

        // These two only grow, so the projector need not wait while they are compared.
        for table in ["event_index", "logins"] {
            for after in (0..position).step_by(COMPARED_AT_ONCE as usize) {
                let range =
                    format!("WHERE position > {after} AND position <= {}", position.min(after + COMPARED_AT_ONCE));
                let rows = self.database.fetch(comparison(table, "position", &range)).await?;
                found.extend(differences(table, "position", &rows)?);
            }
        }
        found.truncate(MAX_DIFFERENCES);
        Ok(found)
    }

    /// Starts a second set of tables, in place of any other, and fills it. Returns the id that marks it as ours.
    async fn fold_beside(&self, progress: &mut impl FnMut(u64)) -> Result<String, Error> {
        self.log.catch_up().await?;
        let run = format!("{}@{}", EventId::new(self.log.clock().now()), self.log.head().size());
        let mut transaction = self.database.begin().await?;
        Cursor::lock(&mut transaction, Tables::Live).await?;
        abandon(&mut transaction).await?;
        self.create_next(&mut transaction).await?;
        let claim = Sql::new("INSERT INTO search_cursor (name, origin, position) VALUES ('next', ?, 0)");
        transaction.execute(claim.bind(run.as_str())).await?;
        transaction.commit().await?;
        self.catch_up_beside(&run, progress).await.map(|()| run)
    }

    /// Only this run moves its cursor, so the pages that are read ahead are the right ones.
    async fn catch_up_beside(&self, run: &str, progress: &mut impl FnMut(u64)) -> Result<(), Error> {
        let mut transaction = self.database.begin().await?;
        let start = lock_next(&mut transaction, run).await?.position;
        transaction.commit().await?;
        let mut pages = ReadAhead::new(start, self.signed_size().await?, PAGE);
        let read = |after, up_to| {
            let search = self.clone();
            async move { Ok((search.read(after, up_to).await?, up_to)) }
        };
        while let Some((page, up_to)) = pages.next(PAGES_AHEAD, read).await? {
            let mut transaction = self.database.begin().await?;
            let mut cursor = lock_next(&mut transaction, run).await?;
            self.record_page(&mut transaction, Tables::Next, &mut cursor, page, up_to).await?;
            transaction.commit().await?;
            progress(cursor.position);
        }
        Ok(())
    }

    async fn fold_to(
        &self,
        transaction: &mut Transaction,
        tables: Tables,
        cursor: &mut Cursor,
        position: u64,
    ) -> Result<(), Error> {
        let position = position.min(self.signed_size().await?);
        while cursor.position < position {
            self.take_page(transaction, tables, cursor, position).await?;
        }
        Ok(())
    }
}
