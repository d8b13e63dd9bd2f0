//! The `api_tokens` table.

use larder_link::ids::{TokenId, UnixMillis};
use larder_link::token::Token;
use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::rights::{self, Holders};
use super::{Error, Transaction, signed, time_or_none, to_hash, to_word};
use crate::people::{ADMIN_TOKEN_LABEL, ApiToken, Rights, Role};

const API_TOKENS: Holders = Holders { table: "api_tokens", column: "api_token_id" };

impl Transaction {
    /// The record that `token` opens, unless it has expired by `now`.
    pub async fn api_token(
        &mut self,
        token: &Token,
        now: UnixMillis,
    ) -> Result<Option<ApiToken>, Error> {
        let sql = API_TOKENS.select("WHERE id = ? AND (expires_at IS NULL OR expires_at > ?)");
        let query = sqlx::query(&sql).bind(signed(token.id().0)).bind(signed(now.0));
        let Some(row) = query.fetch_optional(&mut *self.0).await? else {
            return Ok(None);
        };
        let opens = token.matches(&to_hash(row.try_get("hash")?)?);
        Ok(opens.then(|| read(row)).transpose()?)
    }

    pub async fn is_api_token(&mut self, token: &Token) -> Result<bool, Error> {
        Ok(self.api_token(token, UnixMillis::now()).await?.is_some())
    }

    /// All of them, in the order of their ids.
    pub async fn api_tokens(&mut self) -> Result<Vec<ApiToken>, Error> {
        let sql = API_TOKENS.select("ORDER BY id");
        Ok(sqlx::query(&sql).try_map(read).fetch_all(&mut *self.0).await?)
    }

    pub async fn insert_api_token(
        &mut self,
        token: &Token,
        label: &str,
        rights: Rights,
        expires: Option<UnixMillis>,
    ) -> Result<ApiToken, Error> {
        let (id, created) = (token.id(), UnixMillis::now());
        let sql = "INSERT INTO api_tokens (id, hash, label, role, created_at, expires_at) \
                   VALUES (?, ?, ?, ?, ?, ?)";
        sqlx::query(sql)
            .bind(signed(id.0))
            .bind(&token.hash()[..])
            .bind(label)
            .bind(to_word(rights.role)?)
            .bind(signed(created.0))
            .bind(expires.map(|time| signed(time.0)))
            .execute(&mut *self.0)
            .await?;
        self.grant(&API_TOKENS, signed(id.0), &rights).await?;
        Ok(ApiToken { id, label: label.into(), rights, created, expires, last_used: None })
    }

    pub async fn touch_api_token(&mut self, id: TokenId, now: UnixMillis) -> Result<(), Error> {
        let query = sqlx::query("UPDATE api_tokens SET last_used_at = ? WHERE id = ?");
        query.bind(signed(now.0)).bind(signed(id.0)).execute(&mut *self.0).await?;
        Ok(())
    }

    pub async fn delete_api_token(&mut self, id: TokenId) -> Result<(), Error> {
        let query = sqlx::query("DELETE FROM api_tokens WHERE id = ?");
        query.bind(signed(id.0)).execute(&mut *self.0).await?;
        Ok(())
    }

    /// Makes `token` the state folder's API token. Returns whether that revoked an earlier one.
    pub async fn replace_admin_token(&mut self, token: &Token) -> Result<bool, Error> {
        let delete = sqlx::query("DELETE FROM api_tokens WHERE label = ?").bind(ADMIN_TOKEN_LABEL);
        let revoked = delete.execute(&mut *self.0).await?.rows_affected() > 0;
        let rights = Rights { role: Role::Admin, tenants: [].into() };
        self.insert_api_token(token, ADMIN_TOKEN_LABEL, rights, None).await?;
        Ok(revoked)
    }
}

fn read(row: SqliteRow) -> Result<ApiToken, sqlx::Error> {
    Ok(ApiToken {
        id: TokenId(row.try_get("id")?),
        label: row.try_get("label")?,
        rights: rights::read(&row)?,
        created: UnixMillis(row.try_get("created_at")?),
        expires: time_or_none(&row, "expires_at")?,
        last_used: time_or_none(&row, "last_used_at")?,
    })
}
