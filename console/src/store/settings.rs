//! The `settings_versions` table.

use larder_link::ids::UnixMillis;
use larder_link::settings::Saved;
use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{Error, Transaction, from_json, signed};

const KEPT_VERSIONS: i64 = 1000;

/// The saved settings as one change left them.
pub struct Version {
    /// Counts from 1.
    pub number: i64,
    pub at: UnixMillis,
    pub actor: String,
    pub saved: Saved,
    pub previous: Saved,
}

impl Transaction {
    /// The newest version's number and values. Before the first it is 0, with none.
    pub async fn saved_settings(&mut self) -> Result<(i64, Saved), Error> {
        let newest = self.settings_versions(None, 1).await?.pop();
        Ok(newest.map(|version| (version.number, version.saved)).unwrap_or_default())
    }

    /// Newest first.
    pub async fn settings_versions(
        &mut self,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<Version>, Error> {
        let sql = "SELECT * FROM settings_versions WHERE version < ? ORDER BY version DESC LIMIT ?";
        let query = sqlx::query(sql).bind(before.unwrap_or(i64::MAX)).bind(limit);
        Ok(query.try_map(read).fetch_all(&mut *self.0).await?)
    }

    pub async fn settings_version(&mut self, number: i64) -> Result<Option<Version>, Error> {
        let query = sqlx::query("SELECT * FROM settings_versions WHERE version = ?").bind(number);
        Ok(query.try_map(read).fetch_optional(&mut *self.0).await?)
    }

    /// Adds a version and gives its number. The oldest beyond the bound is dropped.
    pub async fn save_settings(&mut self, actor: &str, saved: &Saved) -> Result<i64, Error> {
        let (_, previous) = self.saved_settings().await?;
        let sql = "INSERT INTO settings_versions (at, actor, saved, previous) VALUES (?, ?, ?, ?)";
        let query = sqlx::query(sql).bind(signed(UnixMillis::now().0)).bind(actor);
        let query = query.bind(to_json(saved)).bind(to_json(&previous));
        let number = query.execute(&mut *self.0).await?.last_insert_rowid();
        let prune = sqlx::query("DELETE FROM settings_versions WHERE version <= ?");
        prune.bind(number - KEPT_VERSIONS).execute(&mut *self.0).await?;
        Ok(number)
    }
}

fn to_json(saved: &Saved) -> String {
    serde_json::json!(saved.values).to_string()
}

fn read(row: SqliteRow) -> Result<Version, sqlx::Error> {
    Ok(Version {
        number: row.try_get("version")?,
        at: UnixMillis(row.try_get("at")?),
        actor: row.try_get("actor")?,
        saved: Saved { values: from_json(row.try_get("saved")?)? },
        previous: Saved { values: from_json(row.try_get("previous")?)? },
    })
}
