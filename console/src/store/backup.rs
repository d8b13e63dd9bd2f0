//! Copies of the whole database, made and restored while the console runs.

use std::path::Path;

use larder_link::settings::Saved;
use serde::Serialize;
use sqlx::sqlite::SqliteConnection;
use utoipa::ToSchema;

use super::{Error, Store, Transaction};
use crate::people::ADMIN_TOKEN_LABEL;
use crate::tenant::TenantName;

/// The tables that a restore replaces, each after those that it refers to. The others are this
/// server's own: its revision, its audit log, the history of its settings, and the sessions, which
/// end with their people.
const RESTORED: &[&str] = &["tenants", "credentials", "people", "api_tokens", "ownerships"];

/// What the database holds after a restore.
#[derive(Serialize, ToSchema)]
pub struct Restored {
    pub tenants: u32,
    pub people: u32,
    pub api_tokens: u32,
    /// The tenants that lose their items: those that the backup lacks, or has with another backend.
    pub emptied: Vec<String>,
}

impl Store {
    /// `path` must be an empty file.
    pub async fn copy_to(&self, path: &Path) -> Result<(), Error> {
        let mut connection = self.pool.acquire().await?;
        on_file("VACUUM INTO CAST(? AS TEXT)", path, &mut connection).await
    }

    /// Brings a copy up to this version's schema, and reads all that a start would. Gives the
    /// settings that are saved in it.
    pub async fn check_copy(path: &Path) -> Result<Saved, Error> {
        let copy = Self::open(path).await?;
        let checked = async {
            let mut reading = copy.begin().await?;
            let sql = "SELECT (SELECT integrity_check FROM pragma_integrity_check) = 'ok' \
                       AND NOT EXISTS (SELECT 1 FROM pragma_foreign_key_check) \
                       AND (SELECT revision FROM installation) > 0";
            if !sqlx::query_scalar::<_, bool>(sql).fetch_one(&mut *reading.0).await? {
                return Err(Error::NotBackup);
            }
            reading.people().await?;
            reading.api_tokens().await?;
            reading.all_credentials().await?;
            let desired = reading.commit().await?;
            // A name becomes part of paths and of URLs.
            if desired.tenants().any(|tenant| tenant.name.parse::<TenantName>().is_err()) {
                return Err(Error::NotBackup);
            }
            Ok(desired.settings)
        };
        let checked = checked.await;
        copy.close().await;
        checked
    }

    /// Makes a copy readable for [`Transaction::restore`], until [`Self::detach_copy`].
    pub async fn attach_copy(&self, path: &Path) -> Result<(), Error> {
        let mut connection = self.pool.acquire().await?;
        on_file("ATTACH CAST(? AS TEXT) AS copy", path, &mut connection).await
    }

    pub async fn detach_copy(&self) -> Result<(), Error> {
        sqlx::query("DETACH copy").execute(&self.pool).await?;
        Ok(())
    }
}

impl Transaction {
    /// Takes over the rows of the attached copy. The API token in the state folder stays.
    pub async fn restore(&mut self) -> Result<Restored, Error> {
        // The dataplane keeps items and snapshots by a tenant's id. So only the very same tenant
        // keeps its id, and any other gets one that this server has never given.
        self.run(
            "CREATE TABLE copy.renumbered AS \
             SELECT theirs.id AS old, coalesce(ours.id, row_number() OVER (ORDER BY theirs.id) + \
               (SELECT coalesce(max(seq), 0) FROM main.sqlite_sequence WHERE name = 'tenants')) \
               AS new \
             FROM copy.tenants theirs LEFT JOIN main.tenants ours USING (name, created_at)",
        )
        .await?;
        self.run("CREATE UNIQUE INDEX copy.renumbered_by_old ON renumbered (old)").await?;
        let sql = "SELECT name FROM main.tenants EXCEPT SELECT name FROM main.tenants \
                   JOIN copy.tenants USING (name, created_at, backend) ORDER BY name";
        let emptied = sqlx::query_scalar(sql).fetch_all(&mut *self.0).await?;

        for table in RESTORED {
            let only = match *table {
                "api_tokens" => format!("WHERE label != '{ADMIN_TOKEN_LABEL}'"),
                _ => String::new(),
            };
            self.run(&format!("DELETE FROM main.{table} {only}")).await?;
            let sql = "SELECT name FROM pragma_table_info(?, 'main')";
            let columns: Vec<String> =
                sqlx::query_scalar(sql).bind(table).fetch_all(&mut *self.0).await?;
            let values = columns.iter().map(|column| match (*table, column.as_str()) {
                ("tenants", "id") | (_, "tenant_id") => {
                    format!("(SELECT new FROM copy.renumbered WHERE old = {column})")
                }
                _ => column.clone(),
            });
            let values = Vec::from_iter(values).join(", ");
            self.run(&format!("INSERT INTO main.{table} SELECT {values} FROM copy.{table} {only}"))
                .await?;
        }
        let sql = "SELECT (SELECT count(*) FROM main.tenants), (SELECT count(*) FROM main.people), \
                   (SELECT count(*) FROM main.api_tokens)";
        let (tenants, people, api_tokens) = sqlx::query_as(sql).fetch_one(&mut *self.0).await?;
        Ok(Restored { tenants, people, api_tokens, emptied })
    }

    async fn run(&mut self, sql: &str) -> Result<(), Error> {
        sqlx::query(sql).persistent(false).execute(&mut *self.0).await?;
        Ok(())
    }
}

/// A path is bound as bytes, since it need not be UTF-8.
async fn on_file(sql: &str, path: &Path, connection: &mut SqliteConnection) -> Result<(), Error> {
    sqlx::query(sql).bind(path.as_os_str().as_encoded_bytes()).execute(connection).await?;
    Ok(())
}
