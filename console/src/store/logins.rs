//! What opens the console: API tokens and people's passwords.

use larder_link::ids::UnixMillis;
use larder_link::token::Token;

use super::{Error, Transaction, signed, to_hash};

/// Marks the API token that lies in the state folder.
const ADMIN_TOKEN_LABEL: &str = "admin.token";

impl Transaction {
    pub async fn is_api_token(&mut self, token: &Token) -> Result<bool, Error> {
        let query = sqlx::query_scalar("SELECT hash FROM api_tokens WHERE id = ?");
        let query = query.bind(signed(token.id().0));
        let hash: Option<Vec<u8>> = query.fetch_optional(&mut *self.0).await?;
        match hash {
            Some(hash) => Ok(token.matches(&to_hash(&hash)?)),
            None => Ok(false),
        }
    }

    /// Makes `token` the state folder's API token. Returns whether that revoked an earlier one.
    pub async fn replace_admin_token(&mut self, token: &Token) -> Result<bool, Error> {
        let delete = sqlx::query("DELETE FROM api_tokens WHERE label = ?").bind(ADMIN_TOKEN_LABEL);
        let revoked = delete.execute(&mut *self.0).await?.rows_affected() > 0;
        let sql = "INSERT INTO api_tokens (id, hash, label, role, created_at) \
                   VALUES (?, ?, ?, 'admin', ?)";
        sqlx::query(sql)
            .bind(signed(token.id().0))
            .bind(&token.hash()[..])
            .bind(ADMIN_TOKEN_LABEL)
            .bind(signed(UnixMillis::now().0))
            .execute(&mut *self.0)
            .await?;
        Ok(revoked)
    }

    /// Sets a person's password. One who does not exist is added as an admin.
    pub async fn set_admin_password(&mut self, name: &str, hash: &str) -> Result<(), Error> {
        let sql = "INSERT INTO people (name, password_hash, role, created_at) \
                   VALUES (?, ?, 'admin', ?) \
                   ON CONFLICT (name) DO UPDATE SET password_hash = excluded.password_hash";
        let query = sqlx::query(sql).bind(name).bind(hash);
        let query = query.bind(signed(UnixMillis::now().0));
        query.execute(&mut *self.0).await?;
        Ok(())
    }

    /// Whether the first start's secrets have been shown.
    pub async fn welcomed(&mut self) -> Result<bool, Error> {
        let query = sqlx::query_scalar("SELECT welcomed FROM installation");
        Ok(query.fetch_one(&mut *self.0).await?)
    }

    pub async fn set_welcomed(&mut self) -> Result<(), Error> {
        let query = sqlx::query("UPDATE installation SET welcomed = TRUE");
        query.execute(&mut *self.0).await?;
        Ok(())
    }
}
