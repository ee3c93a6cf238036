//! One way to write a statement for both databases. What differs between their SQL is in this file.

use std::fmt::Write;

use sqlx::{
    AssertSqlSafe, Database, Decode, Postgres, Row as _, Sqlite, Type, postgres::PgRow, query::Query, sqlite::SqliteRow,
};

use crate::{Error, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Sqlite,
    Postgres,
}

/// A bound value. Nulls keep their type, which PostgreSQL needs. A time is microseconds since 1970.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Int(Option<i64>),
    Text(Option<String>),
    Blob(Option<Vec<u8>>),
    Ints(Vec<Option<i64>>),
    Texts(Vec<Option<String>>),
    Blobs(Vec<Option<Vec<u8>>>),
}

macro_rules! values {
    ($($Source:ty => $Variant:ident($convert:expr)),+ $(,)?) => {$(
        impl From<$Source> for Value {
            fn from(value: $Source) -> Self {
                Some(value).into()
            }
        }

        impl From<Option<$Source>> for Value {
            fn from(value: Option<$Source>) -> Self {
                Self::$Variant(value.map($convert))
            }
        }
    )+};
}

values!(
    i64 => Int(i64::from),
    u64 => Int(|count| i64::try_from(count).unwrap_or(i64::MAX)),
    Time => Int(|time| time.timestamp_micros()),
    String => Text(storable),
    &str => Text(|text| storable(text.to_owned())),
    Vec<u8> => Blob(Vec::from),
);

/// PostgreSQL cannot hold a NUL in text. One typed into a username must not be able to stop a projection.
fn storable(text: String) -> String {
    if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text }
}

impl Value {
    pub fn texts<T: Into<String>>(items: impl IntoIterator<Item = T>) -> Self {
        Self::Texts(items.into_iter().map(|item| Some(storable(item.into()))).collect())
    }

    pub fn counts(items: impl IntoIterator<Item = u64>) -> Self {
        Self::Ints(items.into_iter().map(|count| i64::try_from(count).ok()).collect())
    }

    /// Adds a value to a list of its kind, or starts one.
    fn gather(list: Option<Self>, value: Self) -> Self {
        fn with<T>(mut items: Vec<T>, item: T) -> Vec<T> {
            items.push(item);
            items
        }
        match (list, value) {
            (Some(Self::Ints(items)), Self::Int(item)) => Self::Ints(with(items, item)),
            (Some(Self::Texts(items)), Self::Text(item)) => Self::Texts(with(items, item)),
            (Some(Self::Blobs(items)), Self::Blob(item)) => Self::Blobs(with(items, item)),
            (_, Self::Int(item)) => Self::Ints(vec![item]),
            (_, Self::Text(item)) => Self::Texts(vec![item]),
            (_, Self::Blob(item)) => Self::Blobs(vec![item]),
            (_, list) => list,
        }
    }
}

/// A statement and its values. `?` stands for the next value. `?*` stands for a table made from the next value,
/// a list of texts or integers, with the one column `value`. Users' text goes in values, never in the statement.
#[derive(Clone, Debug, Default)]
pub struct Sql {
    text: String,
    values: Vec<Value>,
    locking: bool,
}

type Bound<D> = Query<'static, D, <D as Database>::Arguments>;

impl Sql {
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), ..Self::default() }
    }

    pub fn push(mut self, text: &str) -> Self {
        self.text.push_str(text);
        self
    }

    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Adds a fragment with one `?`, if there is a value for it.
    pub fn maybe(self, text: &str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.push(text).bind(value),
            None => self,
        }
    }

    pub fn append(mut self, fragment: Self) -> Self {
        self.values.extend(fragment.values);
        self.push(&fragment.text)
    }

    /// Locks the selected rows until the transaction ends. On SQLite the transaction already locks the whole file.
    pub fn for_update(self) -> Self {
        Self { locking: true, ..self }
    }

    /// The statements that insert `rows` into `target`, such as `names (hash, stream)`.
    ///
    /// PostgreSQL takes each column as an array, in one round trip. SQLite takes chunks whose sizes are powers
    /// of two, so that few statements are cached. It would copy each page that a chunk touches, to be able to undo that
    /// chunk alone. `OR FAIL` spares it that, so after an error the transaction must be dropped, as on PostgreSQL.
    pub fn inserts<const N: usize>(engine: Engine, target: &str, rows: Vec<[Value; N]>, suffix: &str) -> Vec<Self> {
        let marks = ["?"; N].join(",");
        let insert = if engine == Engine::Sqlite { "INSERT OR FAIL" } else { "INSERT" };
        let mut left = rows.len();
        let mut rows = rows.into_iter();
        let mut statements = Vec::new();
        while left > 0 {
            let count = if engine == Engine::Sqlite { 1 << left.ilog2().min(7) } else { left };
            let chunk = rows.by_ref().take(count);
            let (source, values) = match engine {
                Engine::Sqlite => {
                    (format!("VALUES ({})", vec![marks.as_str(); count].join("),(")), chunk.flatten().collect())
                }
                Engine::Postgres => {
                    let mut columns = [const { None }; N];
                    for (index, value) in chunk.flat_map(|row| row.into_iter().enumerate()) {
                        columns[index] = Some(Value::gather(columns[index].take(), value));
                    }
                    (format!("SELECT * FROM unnest({marks})"), columns.into_iter().flatten().collect())
                }
            };
            statements.push(Self { text: format!("{insert} INTO {target} {source} {suffix}"), values, locking: false });
            left -= count;
        }
        statements
    }

    /// On PostgreSQL they become one statement.
    pub(super) fn together(engine: Engine, statements: Vec<Self>) -> Vec<Self> {
        if engine == Engine::Sqlite || statements.is_empty() { statements } else { vec![Self::joined(statements)] }
    }

    /// One statement of PostgreSQL's. Each part must write a table of its own, and read none of the others'. What the
    /// first returns is `step0`.
    pub(super) fn joined(mut statements: Vec<Self>) -> Self {
        let last = statements.pop().unwrap_or_default();
        let with = statements.into_iter().enumerate().fold(Self::default(), |with, (number, statement)| {
            let start = if number == 0 { "WITH" } else { "," };
            with.push(&format!("{start} step{number} AS (")).append(statement).push(") ")
        });
        with.append(last)
    }

    /// SQLite plans with the value of a bare `?` after `LIMIT` or `=`, and so prepares the statement again at each use.
    /// It does not look behind a unary plus. `SQLITE_ENABLE_QPSG` would do the same, but only in a build that sets it.
    pub(super) fn for_sqlite(self) -> Bound<Sqlite> {
        let text = self.text.replace("?*", "json_each(?)").replace('?', "+?");
        let query = sqlx::query(AssertSqlSafe(text));
        self.values.into_iter().fold(query, |query, value| match value {
            Value::Int(value) => query.bind(value),
            Value::Text(value) => query.bind(value),
            Value::Blob(value) => query.bind(value),
            Value::Ints(list) => query.bind(serde_json::Value::from(list).to_string()),
            Value::Texts(list) => query.bind(serde_json::Value::from(list).to_string()),
            Value::Blobs(list) => query.bind(serde_json::Value::from(list).to_string()),
        })
    }

    pub(super) fn for_postgres(self) -> Bound<Postgres> {
        let mut pieces = self.text.split('?');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (number, piece) in (1..).zip(pieces) {
            let _ = match piece.strip_prefix('*') {
                Some(rest) => write!(text, "unnest(${number}) AS list(value){rest}"),
                None => write!(text, "${number}{piece}"),
            };
        }
        if self.locking {
            text.push_str(" FOR UPDATE");
        }
        self.values.into_iter().fold(sqlx::query(AssertSqlSafe(text)), |query, value| match value {
            Value::Int(value) => query.bind(value),
            Value::Text(value) => query.bind(value),
            Value::Blob(value) => query.bind(value),
            Value::Ints(list) => query.bind(list),
            Value::Texts(list) => query.bind(list),
            Value::Blobs(list) => query.bind(list),
        })
    }
}

pub enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

impl Row {
    pub fn get<'r, T>(&'r self, column: usize) -> Result<T, Error>
    where
        T: Decode<'r, Sqlite> + Type<Sqlite> + Decode<'r, Postgres> + Type<Postgres>,
    {
        Ok(match self {
            Self::Sqlite(row) => row.try_get(column)?,
            Self::Postgres(row) => row.try_get(column)?,
        })
    }

    /// A position, a revision or another number that is never negative.
    pub fn count(&self, column: usize) -> Result<u64, Error> {
        u64::try_from(self.get::<i64>(column)?).map_err(|_| Error::Tampered("a count is negative".into()))
    }
}
