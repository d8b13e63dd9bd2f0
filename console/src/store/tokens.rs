//! The `tokens` table: what opens the cache.

use larder_link::ids::{TenantId, TokenId, UnixMillis};
use larder_link::state::{Scope, TokenRecord};
use larder_link::token::Token;
use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{Error, Transaction, from_word, signed, to_hash, to_word};

/// What may be shown of a token, beside its id.
#[derive(Clone, Debug, PartialEq)]
pub struct TokenDetails {
    pub label: Option<String>,
    pub scope: Scope,
    pub created: UnixMillis,
    pub expires: Option<UnixMillis>,
}

impl Transaction {
    /// All of a tenant's tokens, in the order of their ids.
    pub async fn tokens(
        &mut self,
        tenant: TenantId,
    ) -> Result<Vec<(TokenId, TokenDetails)>, Error> {
        let query = sqlx::query("SELECT * FROM tokens WHERE tenant_id = ? ORDER BY id");
        let query = query.bind(signed(tenant.0)).try_map(read_details);
        Ok(query.fetch_all(&mut *self.0).await?)
    }

    /// Makes a token and stores its hash. What is returned is the only copy of the secret.
    pub async fn issue_token(
        &mut self,
        tenant: TenantId,
        details: &TokenDetails,
    ) -> Result<Token, Error> {
        let token = Token::generate();
        let sql = "INSERT INTO tokens (id, tenant_id, hash, label, scope, created_at, expires_at) \
                   VALUES (?, ?, ?, ?, ?, ?, ?)";
        sqlx::query(sql)
            .bind(signed(token.id().0))
            .bind(signed(tenant.0))
            .bind(&token.hash()[..])
            .bind(&details.label)
            .bind(to_word(details.scope)?)
            .bind(signed(details.created.0))
            .bind(details.expires.map(|time| signed(time.0)))
            .execute(&mut *self.0)
            .await?;
        Ok(token)
    }

    /// Returns whether the tenant had that token.
    pub async fn delete_token(&mut self, tenant: TenantId, id: TokenId) -> Result<bool, Error> {
        let query = sqlx::query("DELETE FROM tokens WHERE tenant_id = ? AND id = ?");
        let query = query.bind(signed(tenant.0)).bind(signed(id.0));
        Ok(query.execute(&mut *self.0).await?.rows_affected() > 0)
    }

    /// Every tenant's tokens, as the gateway checks them.
    pub(super) async fn token_records(&mut self) -> Result<Vec<(TenantId, TokenRecord)>, Error> {
        let query = sqlx::query("SELECT id, tenant_id, hash, scope, expires_at FROM tokens");
        Ok(query.try_map(read_record).fetch_all(&mut *self.0).await?)
    }
}

fn read_details(row: SqliteRow) -> Result<(TokenId, TokenDetails), sqlx::Error> {
    let details = TokenDetails {
        label: row.try_get("label")?,
        scope: from_word(row.try_get("scope")?)?,
        created: UnixMillis(row.try_get("created_at")?),
        expires: expiry(&row)?,
    };
    Ok((TokenId(row.try_get("id")?), details))
}

fn read_record(row: SqliteRow) -> Result<(TenantId, TokenRecord), sqlx::Error> {
    let record = TokenRecord {
        id: TokenId(row.try_get("id")?),
        hash: to_hash(row.try_get("hash")?)?,
        scope: from_word(row.try_get("scope")?)?,
        expires: expiry(&row)?,
    };
    Ok((TenantId(row.try_get("tenant_id")?), record))
}

fn expiry(row: &SqliteRow) -> Result<Option<UnixMillis>, sqlx::Error> {
    Ok(row.try_get::<Option<u64>, _>("expires_at")?.map(UnixMillis))
}
