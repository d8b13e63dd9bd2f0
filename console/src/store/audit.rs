//! The `audit` table.

use larder_link::ids::UnixMillis;
use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{Error, Transaction, from_word, signed, to_word};
use crate::audit::{Entry, Outcome};

const KEPT_DONE: u32 = 50_000;
/// Anyone can cause a refusal, so these have a bound of their own and push out no change.
const KEPT_REFUSED: u32 = 10_000;
const MAX_DETAIL_BYTES: usize = 1000;

/// An entry as it was stored.
pub struct Recorded {
    pub id: i64,
    pub at: UnixMillis,
    pub entry: Entry,
}

/// What an entry must match, in each field that is set.
#[derive(Default)]
pub struct AuditFilter {
    pub before: Option<i64>,
    pub actor: Option<String>,
    pub action: Option<String>,
    pub tenant: Option<String>,
}

impl Transaction {
    /// Adds an entry, and drops the oldest beyond the bound.
    pub async fn append_audit(&mut self, entry: &Entry) -> Result<(), Error> {
        let outcome = to_word(entry.outcome)?;
        let sql = "INSERT INTO audit (outcome, place, at, actor, address, action, tenant, detail) \
                   VALUES (?1, (SELECT coalesce(max(place), 0) + 1 FROM audit WHERE outcome = ?1), \
                   ?2, ?3, ?4, ?5, ?6, ?7) RETURNING place";
        let place: i64 = sqlx::query_scalar(sql)
            .bind(&outcome)
            .bind(signed(UnixMillis::now().0))
            .bind(&entry.actor)
            .bind(&entry.address)
            .bind(&entry.action)
            .bind(&entry.tenant)
            .bind(entry.detail.as_deref().map(shortened))
            .fetch_one(&mut *self.0)
            .await?;
        let kept = match entry.outcome {
            Outcome::Done => KEPT_DONE,
            Outcome::Refused => KEPT_REFUSED,
        };
        let prune = sqlx::query("DELETE FROM audit WHERE outcome = ? AND place <= ?");
        prune.bind(&outcome).bind(place - i64::from(kept)).execute(&mut *self.0).await?;
        Ok(())
    }

    /// Newest first.
    pub async fn audit(&mut self, only: &AuditFilter, limit: u32) -> Result<Vec<Recorded>, Error> {
        let sql = "SELECT * FROM audit WHERE id < ?1 \
                   AND (?2 IS NULL OR actor = ?2 COLLATE NOCASE) \
                   AND (?3 IS NULL OR action = ?3 COLLATE NOCASE) \
                   AND (?4 IS NULL OR tenant = ?4) ORDER BY id DESC LIMIT ?5";
        let query = sqlx::query(sql)
            .bind(only.before.unwrap_or(i64::MAX))
            .bind(&only.actor)
            .bind(&only.action)
            .bind(&only.tenant)
            .bind(limit);
        Ok(query.try_map(read).fetch_all(&mut *self.0).await?)
    }
}

fn shortened(detail: &str) -> String {
    match detail.len() > MAX_DETAIL_BYTES {
        true => format!("{}…", &detail[..detail.floor_char_boundary(MAX_DETAIL_BYTES)]),
        false => detail.into(),
    }
}

fn read(row: SqliteRow) -> Result<Recorded, sqlx::Error> {
    Ok(Recorded {
        id: row.try_get("id")?,
        at: UnixMillis(row.try_get("at")?),
        entry: Entry {
            actor: row.try_get("actor")?,
            address: row.try_get("address")?,
            action: row.try_get("action")?,
            tenant: row.try_get("tenant")?,
            detail: row.try_get("detail")?,
            outcome: from_word(row.try_get("outcome")?)?,
        },
    })
}
