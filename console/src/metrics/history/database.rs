//! The history's own SQLite file. It can be deleted without harm to anything else.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use larder_link::ids::TenantId;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::sqlite::{SqliteAutoVacuum, SqliteSynchronous};
use sqlx::{QueryBuilder, SqlitePool};

use super::chunk::Chunk;
use super::{SERVER, TIERS, Tier};
use crate::store::{self, Error, signed};

static MIGRATIONS: Migrator = sqlx::migrate!("../migrations/history");

/// The rows of one statement.
const BATCH: usize = 250;
/// The primary codes of SQLite for a file that is corrupt, or no database.
const DAMAGED: [u32; 2] = [11, 26];

pub struct Database(SqlitePool);

impl Database {
    /// A damaged file is begun anew.
    pub async fn open(path: &Path) -> Result<Self, Error> {
        match Self::open_as_it_is(path).await {
            Err(error) if is_damage(&error) => {
                tracing::warn!(%error, "the history is damaged; starting a new one");
                for ending in ["db-wal", "db-shm"] {
                    let _ = fs::remove_file(path.with_extension(ending));
                }
                fs::remove_file(path)?;
                Self::open_as_it_is(path).await
            }
            opened => opened,
        }
    }

    async fn open_as_it_is(path: &Path) -> Result<Self, Error> {
        let pool = store::connect(path, &MIGRATIONS, |options| {
            // A power cut may cost the last rows, but not the file.
            let options = options.synchronous(SqliteSynchronous::Normal);
            options.auto_vacuum(SqliteAutoVacuum::Full).pragma("journal_size_limit", "4194304")
        });
        pool.await.map(Self)
    }

    /// Each takes the place of its earlier, shorter form.
    pub async fn write(&self, chunks: &[Chunk]) -> Result<(), Error> {
        let mut change = self.0.begin().await?;
        for batch in chunks.chunks(BATCH) {
            let mut query = QueryBuilder::new("INSERT INTO chunks (series, step, opened, points) ");
            query.push_values(batch, |mut row, chunk| {
                for number in [chunk.series.0, chunk.step, chunk.opened] {
                    row.push_bind(signed(number));
                }
                row.push_bind(&chunk.points[..]);
            });
            query.push(" ON CONFLICT DO UPDATE SET points = excluded.points");
            query.build().persistent(batch.len() == BATCH).execute(&mut *change).await?;
        }
        Ok(change.commit().await?)
    }

    /// The chunks that may have a point from `first` to `last`.
    pub async fn read(
        &self,
        series: TenantId,
        tier: &Tier,
        [first, last]: [u64; 2],
    ) -> Result<Vec<Chunk>, Error> {
        let sql = "SELECT opened, points FROM chunks \
                   WHERE series = ? AND step = ? AND opened BETWEEN ? AND ?";
        let query = sqlx::query_as(sql).bind(signed(series.0)).bind(signed(tier.step));
        let query = query.bind(signed(first - first % tier.span)).bind(signed(last));
        let chunk = |(opened, points)| Chunk { series, step: tier.step, opened, points };
        Ok(query.fetch_all(&self.0).await?.into_iter().map(chunk).collect())
    }

    /// Deletes the history of all other tenants.
    pub async fn keep_only(&self, tenants: &HashSet<TenantId>) -> Result<(), Error> {
        let all = sqlx::query_scalar("SELECT DISTINCT series FROM chunks");
        for series in all.fetch_all(&self.0).await?.into_iter().map(TenantId) {
            if series != SERVER && !tenants.contains(&series) {
                let query = sqlx::query("DELETE FROM chunks WHERE series = ?");
                query.bind(signed(series.0)).execute(&self.0).await?;
            }
        }
        Ok(())
    }

    /// Deletes what is too old. While the file has more than `most_bytes`, the tenants' time in
    /// every tier is cut by a further twentieth. The sum of all tenants keeps its full time.
    pub async fn prune(&self, now: u64, most_bytes: u64) -> Result<(), Error> {
        let delete = "DELETE FROM chunks WHERE step = ? AND opened < ? AND +series >= ?";
        let size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        for twentieths in (0..=20).rev() {
            for tier in &TIERS {
                let oldest = now.saturating_sub(tier.kept * twentieths / 20 + tier.span);
                let query = sqlx::query(delete).bind(signed(tier.step)).bind(signed(oldest));
                query.bind(i64::from(twentieths < 20)).execute(&self.0).await?;
            }
            if sqlx::query_scalar::<_, u64>(size).fetch_one(&self.0).await? <= most_bytes {
                return Ok(());
            }
        }
        // What still fills it was written under a clock that ran ahead.
        let query = sqlx::query("DELETE FROM chunks WHERE opened > ?").bind(signed(now + 60));
        query.execute(&self.0).await?;
        Ok(())
    }

    pub async fn close(&self) {
        self.0.close().await;
    }
}

fn is_damage(error: &Error) -> bool {
    let (Error::Sql(cause) | Error::Migration(MigrateError::Execute(cause))) = error else {
        return false;
    };
    let code = cause.as_database_error().and_then(|error| error.code()?.parse::<u32>().ok());
    code.is_some_and(|code| DAMAGED.contains(&(code & 0xff)))
}
