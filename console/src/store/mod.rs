//! The SQLite database. No other process opens it.

mod api_tokens;
mod audit;
mod backup;
mod credentials;
mod desired;
mod people;
mod rights;
mod sessions;
mod settings;
mod tenants;
#[cfg(test)]
mod tests;

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use larder_link::ids::UnixMillis;
use larder_link::logging::Limiter;
use serde::Serialize;
use serde::de::{DeserializeOwned, IntoDeserializer};
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::sqlite::{
    SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteRow, SqliteSynchronous,
    SqliteTransactionManager,
};
use sqlx::{
    ConnectOptions, Connection, Executor, Row, Sqlite, SqliteConnection, SqlitePool,
    TransactionManager,
};

pub use audit::{AuditFilter, Recorded};
pub use backup::Restored;
pub use credentials::{Details, Held, Kind};
pub use desired::Desired;
pub use sessions::SESSION_LIFE;
pub use settings::Version;

static MIGRATIONS: Migrator = sqlx::migrate!("../migrations");

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "a newer Larder wrote it (schema {0}): run that version, \
         or restore a copy of the state folder from before the upgrade"
    )]
    Newer(i64),
    #[error("this is not a file from `larder backup create`, or it is damaged")]
    NotBackup,
    #[error(transparent)]
    Migration(MigrateError),
    #[error(transparent)]
    Sql(#[from] sqlx::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl Error {
    /// Any request can cause one, so not all of them are logged.
    pub fn log(&self) {
        static FAILURES: Limiter = Limiter::new();
        if let Some(suppressed) = FAILURES.admit() {
            tracing::error!(error = %self, suppressed, "the database failed");
        }
    }
}

pub struct Store {
    pool: SqlitePool,
}

/// All access goes through one of these. Dropping it undoes what was not committed.
pub struct Transaction(sqlx::Transaction<'static, Sqlite>);

impl Store {
    /// Opens or creates the database, and brings its schema up to date.
    pub async fn open(path: &Path) -> Result<Self, Error> {
        // A revocation that was acknowledged must outlive a power cut.
        let durable = |options: SqliteConnectOptions| options.synchronous(SqliteSynchronous::Full);
        Ok(Self { pool: connect(path, &MIGRATIONS, durable).await? })
    }

    /// Waits for the transaction before it to end, for at most the pool's 30 seconds.
    pub async fn begin(&self) -> Result<Transaction, Error> {
        Ok(Transaction(self.pool.begin().await?))
    }

    /// Waits for open transactions, and folds the write-ahead log into the database.
    pub async fn close(&self) {
        self.pool.close().await;
    }
}

impl Transaction {
    /// Commits what is no part of the desired state. That takes [`Self::commit`].
    pub async fn save(self) -> Result<(), Error> {
        Ok(self.0.commit().await?)
    }
}

/// Opens or creates a private database file, and applies `migrations` to it.
pub async fn connect(
    path: &Path,
    migrations: &Migrator,
    tune: impl FnOnce(SqliteConnectOptions) -> SqliteConnectOptions,
) -> Result<SqlitePool, Error> {
    // Made here for its mode, which SQLite copies to the files that it keeps beside it.
    let mut private = OpenOptions::new();
    private.create(true).append(true).mode(0o600).open(path)?;

    let options = SqliteConnectOptions::new()
        .filename(path)
        .journal_mode(SqliteJournalMode::Wal)
        .foreign_keys(true)
        .disable_statement_logging();
    // Each connection costs a thread, and with one no transaction ever meets another's lock.
    let pool = SqlitePoolOptions::new()
        .max_connections(1)
        .idle_timeout(None)
        .max_lifetime(None)
        .before_acquire(|connection, _| Box::pin(forget_failed_transaction(connection)))
        .connect_with(tune(options))
        .await?;
    match migrations.run(&pool).await {
        Ok(()) => Ok(pool),
        Err(MigrateError::VersionMissing(version)) => Err(Error::Newer(version)),
        Err(other) => Err(Error::Migration(other)),
    }
}

/// SQLite ends a transaction by itself when the disk is full or fails, and sqlx does not notice.
/// It would take each later one for a savepoint within that, and none would ever be committed.
///
/// The connection is mended, since a new one might not open on that disk. False if it cannot be.
async fn forget_failed_transaction(connection: &mut SqliteConnection) -> Result<bool, sqlx::Error> {
    if connection.is_in_transaction() {
        // sqlx counts only a rollback that succeeds, so there has to be something to roll back.
        let _ = connection.execute("BEGIN").await;
        SqliteTransactionManager::rollback(connection).await?;
    }
    Ok(!connection.is_in_transaction())
}

/// SQLite's integers are signed. Every number is bounded well below 2^63 before it gets here.
pub fn signed(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

/// A choice is stored as the word that the API uses for it.
fn to_word(choice: impl Serialize) -> Result<String, sqlx::Error> {
    serde_json::to_value(choice)
        .and_then(serde_json::from_value)
        .map_err(|error| sqlx::Error::Encode(error.into()))
}

fn from_word<T: DeserializeOwned>(word: &str) -> Result<T, sqlx::Error> {
    T::deserialize(word.into_deserializer())
        .map_err(|error: serde::de::value::Error| sqlx::Error::Decode(error.into()))
}

fn from_json<T: DeserializeOwned>(json: &str) -> Result<T, sqlx::Error> {
    serde_json::from_str(json).map_err(|error| sqlx::Error::Decode(error.into()))
}

fn time_or_none(row: &SqliteRow, column: &str) -> Result<Option<UnixMillis>, sqlx::Error> {
    Ok(row.try_get::<Option<u64>, _>(column)?.map(UnixMillis))
}

fn to_hash(bytes: &[u8]) -> Result<[u8; 32], sqlx::Error> {
    <[u8; 32]>::try_from(bytes).map_err(|error| sqlx::Error::Decode(error.into()))
}
