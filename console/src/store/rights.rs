//! The role and the tenants that people and API tokens both have.

use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{Error, Transaction, from_word, to_word};
use crate::people::Rights;

/// A table with a `role`, and the column of `ownerships` that points to it.
pub(super) struct Holders {
    pub table: &'static str,
    pub column: &'static str,
}

impl Holders {
    /// A query for rows that [`read`] can take. `rest` is what follows its `FROM`.
    pub fn select(&self, rest: &str) -> String {
        let Self { table, column } = self;
        format!(
            "SELECT *, (SELECT json_group_array(tenants.name) FROM ownerships \
             JOIN tenants ON tenants.id = tenant_id WHERE {column} = {table}.id) AS owned \
             FROM {table} {rest}"
        )
    }
}

impl Transaction {
    pub(super) async fn grant(
        &mut self,
        Holders { table, column }: &Holders,
        id: i64,
        rights: &Rights,
    ) -> Result<(), Error> {
        let sql = format!("UPDATE {table} SET role = ? WHERE id = ?");
        sqlx::query(&sql).bind(to_word(rights.role)?).bind(id).execute(&mut *self.0).await?;
        let sql = format!("DELETE FROM ownerships WHERE {column} = ?");
        sqlx::query(&sql).bind(id).execute(&mut *self.0).await?;
        let sql = format!(
            "INSERT INTO ownerships ({column}, tenant_id) SELECT ?, id FROM tenants WHERE name = ?"
        );
        for tenant in &rights.tenants {
            sqlx::query(&sql).bind(id).bind(tenant).execute(&mut *self.0).await?;
        }
        Ok(())
    }
}

pub(super) fn read(row: &SqliteRow) -> Result<Rights, sqlx::Error> {
    Ok(Rights {
        role: from_word(row.try_get("role")?)?,
        tenants: super::from_json(row.try_get("owned")?)?,
    })
}
