//! What a connection is set to: once, if it leads straight to the server, and in each transaction behind a pooler.

use sqlx::{Connection, Executor, PgConnection, Row, postgres::PgConnectOptions};

use super::Mode;
use crate::random;

/// A standby takes no writes, and its old head would pass for a rollback. This fails on one.
const REFUSE_STANDBY: &str = "SELECT set_config('transaction_read_only', 'off', true) WHERE pg_is_in_recovery()";
/// A pooler does not pass a start-up parameter on, but sets it on a session that it has already.
const NAME_AT_START: &str = "SELECT setting FROM pg_settings WHERE name = 'application_name' AND source = 'client'";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Route {
    Direct,
    /// The next transaction may be in another session, so nothing is left in one: no setting, statement or lock.
    Pooled,
}

#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub(super) mode: Mode,
    pub(super) route: Route,
}

async fn is_direct(connection: &mut PgConnection, name: &str) -> sqlx::Result<bool> {
    let rows = connection.fetch_all(NAME_AT_START).await?;
    Ok(rows.first().is_some_and(|row| row.try_get::<&str, _>(0).is_ok_and(|found| found == name)))
}

impl Settings {
    /// Connects once. A pool would retry until its time ran out, and then hide the cause.
    pub(super) async fn find(options: &PgConnectOptions, mode: Mode) -> sqlx::Result<Self> {
        let name = format!("annalist {}", hex::encode(random::<4>()));
        let mut connection = PgConnection::connect_with(&options.clone().application_name(&name)).await?;
        let route = if is_direct(&mut connection, &name).await? { Route::Direct } else { Route::Pooled };
        if mode != Mode::ReadOnly {
            connection.execute(REFUSE_STANDBY).await?;
        }
        connection.close().await.map(|()| Self { mode, route })
    }

    fn name(self) -> &'static str {
        match self.mode {
            Mode::Durable => "annalist",
            Mode::Rebuildable => "annalist search",
            Mode::ReadOnly => "annalist reader",
        }
    }

    pub(super) fn apply_to(self, options: PgConnectOptions) -> PgConnectOptions {
        match self.route {
            Route::Direct => options.application_name(self.name()),
            Route::Pooled => options.application_name(self.name()).statement_cache_capacity(0),
        }
    }

    fn statements(self) -> String {
        let is_local = self.route == Route::Pooled;
        let (set, prefix) = if is_local { ("SET LOCAL", "") } else { ("SET", "default_") };
        let (idle_seconds, durability) = match self.mode {
            Mode::ReadOnly => return format!("{set} {prefix}transaction_read_only = on"),
            Mode::Rebuildable => (60, format!("{set} synchronous_commit = off")),
            Mode::Durable => (
                10,
                format!(
                    "SELECT set_config('synchronous_commit', 'on', {is_local}) \
                     WHERE current_setting('synchronous_commit') = 'off'"
                ),
            ),
        };
        format!(
            "{set} {prefix}transaction_isolation = 'read committed'; {set} lock_timeout = '15s'; \
             {set} idle_in_transaction_session_timeout = '{idle_seconds}s'; {set} client_min_messages = warning; \
             {set} bytea_output = hex; {durability}; {REFUSE_STANDBY}"
        )
    }

    pub(super) async fn prepare(self, connection: &mut PgConnection) -> sqlx::Result<()> {
        match self.route {
            Route::Pooled => Ok(()),
            Route::Direct if is_direct(connection, self.name()).await? => {
                connection.execute(sqlx::AssertSqlSafe(self.statements())).await.map(drop)
            }
            Route::Direct => Err(sqlx::Error::Protocol("a pooler has taken the database's address; restart".into())),
        }
    }

    /// What starts a transaction, in one round trip.
    pub(super) fn begin(self) -> String {
        match self.route {
            Route::Direct => "BEGIN".to_owned(),
            Route::Pooled => format!("BEGIN; {}", self.statements()),
        }
    }
}
