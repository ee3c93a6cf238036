//! Makes a second set of tables like the live ones, and swaps it in. The definitions come from the database's own
//! catalogue, so that the migrations are their one source.

use std::fmt;

use annalist_events::{
    Error,
    store::{
        Transaction,
        sql::{Engine, Sql, Value},
    },
};

use super::Search;

pub(super) const TABLES: [&str; 14] = [
    "event_index",
    "event_counts",
    "logins",
    "login_counts",
    "last_logins",
    "members",
    "origins",
    "account_names",
    "pending_logins",
    "dialects",
    "memberships",
    "member_names",
    "open_sessions",
    "last_uses",
];
pub(super) const VIEWS: [&str; 4] = ["report_events", "report_logins", "report_login_counts", "report_accounts"];

/// One set of the tables. It prints as the prefix of their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tables {
    Live,
    Next,
}

impl Tables {
    /// The name of its cursor.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Next => "next",
        }
    }
}

impl fmt::Display for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Next { "next_" } else { "" })
    }
}

/// The texts that a query of the catalogue gives for these names.
async fn describe(transaction: &mut Transaction, query: &str, names: &[&str]) -> Result<Vec<String>, Error> {
    let rows = transaction.fetch(Sql::new(query).bind(Value::texts(names.iter().copied()))).await?;
    rows.iter().map(|row| row.get(0)).collect()
}

async fn run(transaction: &mut Transaction, statements: Vec<String>) -> Result<(), Error> {
    for statement in statements {
        transaction.execute(Sql::new(statement)).await?;
    }
    Ok(())
}

fn for_tables(statement: impl Fn(&str) -> String) -> Vec<String> {
    TABLES.into_iter().map(statement).collect()
}

pub(super) async fn drop_next(transaction: &mut Transaction) -> Result<(), Error> {
    run(transaction, for_tables(|table| format!("DROP TABLE IF EXISTS next_{table}"))).await
}

/// Drops SQLite's live tables without overwriting their pages, in a commit after which the file is rewritten anyway.
async fn drop_unzeroed(transaction: &mut Transaction) -> Result<(), Error> {
    transaction.execute(Sql::new("PRAGMA secure_delete = OFF")).await?;
    let dropped = run(transaction, for_tables(|table| format!("DROP TABLE {table}"))).await;
    transaction.execute(Sql::new("PRAGMA secure_delete = ON")).await.and(dropped)
}

impl Search {
    /// They get their primary and unique keys, which the fold looks rows up by, and no other index.
    pub(super) async fn create_next(&self, transaction: &mut Transaction) -> Result<(), Error> {
        let query = match self.database.engine() {
            Engine::Sqlite => {
                "SELECT 'CREATE TABLE next_' || name || ' ' || substr(sql, instr(sql, '(')) \
                 FROM sqlite_schema WHERE name IN (SELECT value FROM ?*)"
            }
            Engine::Postgres => {
                "SELECT format('CREATE TABLE next_%s (LIKE %1$s INCLUDING DEFAULTS, %s)', value, \
                               string_agg(pg_get_constraintdef(oid), ', ')) \
                 FROM ?* JOIN pg_constraint ON conrelid = value::regclass AND contype IN ('p', 'u') GROUP BY value"
            }
        };
        let statements = describe(transaction, query, &TABLES).await?;
        run(transaction, statements).await
    }

    /// Indexes the new tables before the swap. SQLite cannot rename an index, so there it is part of the swap, which
    /// holds up no reader.
    pub(super) async fn index_next(&self, transaction: &mut Transaction) -> Result<(), Error> {
        if self.database.engine() == Engine::Sqlite {
            return Ok(());
        }
        let query = "SELECT format('CREATE INDEX next_%s ON next_%s %s', relname, value, \
                                   substring(pg_get_indexdef(indexrelid) FROM 'USING .*')) \
                     FROM ?* JOIN pg_index ON indrelid = value::regclass JOIN pg_class ON oid = indexrelid \
                     WHERE NOT indisunique";
        let mut statements = describe(transaction, query, &TABLES).await?;
        statements.extend(for_tables(|table| format!("ANALYZE next_{table}")));
        run(transaction, statements).await
    }

    pub(super) async fn swap(&self, transaction: &mut Transaction) -> Result<(), Error> {
        let rename = for_tables(|table| format!("ALTER TABLE next_{table} RENAME TO {table}"));
        let steps = match self.database.engine() {
            Engine::Sqlite => {
                let indexes = "SELECT sql FROM sqlite_schema \
                               WHERE type = 'index' AND sql IS NOT NULL AND tbl_name IN (SELECT value FROM ?*)";
                // Otherwise a rename is refused because the views name tables that are gone for the moment.
                let leave_views_alone = |switch| vec![format!("PRAGMA legacy_alter_table = {switch}")];
                let indexes = describe(transaction, indexes, &TABLES).await?;
                drop_unzeroed(transaction).await?;
                vec![leave_views_alone("ON"), rename, leave_views_alone("OFF"), indexes]
            }
            Engine::Postgres => {
                // Replacing a view keeps what was granted on it, and whatever was built on it.
                let views =
                    "SELECT format('CREATE OR REPLACE VIEW %s AS %s', value, pg_get_viewdef(value::regclass)) FROM ?*";
                let indexes = "SELECT format('ALTER INDEX %s RENAME TO %s', relname, substr(relname, 6)) \
                               FROM ?* JOIN pg_index ON indrelid = ('next_' || value)::regclass \
                               JOIN pg_class ON oid = indexrelid";
                vec![
                    for_tables(|table| format!("ALTER TABLE {table} RENAME TO old_{table}")),
                    rename,
                    describe(transaction, views, &VIEWS).await?,
                    for_tables(|table| format!("DROP TABLE old_{table}")),
                    describe(transaction, indexes, &TABLES).await?,
                ]
            }
        };
        run(transaction, steps.concat()).await
    }

    /// SQLite would otherwise sort a whole index, or copy the whole file, in memory.
    pub(super) async fn with_scratch_on_disk<T>(
        &self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        if self.database.engine() == Engine::Postgres {
            return work.await;
        }
        self.database().run_script("PRAGMA temp_store = FILE").await?;
        let result = work.await;
        self.database().run_script("PRAGMA temp_store = MEMORY").await?;
        result
    }
}
