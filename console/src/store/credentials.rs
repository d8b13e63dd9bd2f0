//! The `credentials` table: what opens the cache.

use std::collections::HashMap;
use std::fmt;

use larder_link::ids::{TenantId, TokenId, UnixMillis};
use larder_link::state::{Credential, Scope, TokenRecord};
use larder_link::token::Token;
use serde::{Deserialize, Serialize};
use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::{Error, Transaction, from_word, signed, time_or_none, to_hash, to_word};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Token,
    Certificate,
    Password,
}

/// What may be shown of a credential, beside its id.
#[derive(Clone, Debug, PartialEq)]
pub struct Details {
    pub kind: Kind,
    pub label: Option<String>,
    pub scope: Scope,
    pub created: UnixMillis,
    pub expires: Option<UnixMillis>,
    pub last_used: Option<UnixMillis>,
}

/// A credential with all that is stored of it.
pub struct Held {
    pub id: TokenId,
    pub tenant: TenantId,
    pub hash: Vec<u8>,
    pub details: Details,
}

/// One tenant's credentials, as the gateway checks them.
#[derive(Default)]
pub(super) struct Keyring {
    pub tokens: Vec<TokenRecord>,
    pub certificates: Vec<TokenRecord>,
    pub password: Option<Credential<String>>,
}

impl Transaction {
    /// All of a tenant's credentials, in the order of their ids.
    pub async fn credentials(
        &mut self,
        tenant: TenantId,
    ) -> Result<Vec<(TokenId, Details)>, Error> {
        let query = sqlx::query("SELECT * FROM credentials WHERE tenant_id = ? ORDER BY id");
        let query = query.bind(signed(tenant.0)).try_map(read_details);
        Ok(query.fetch_all(&mut *self.0).await?)
    }

    /// Those of every tenant, in the order of their ids.
    pub async fn all_credentials(&mut self) -> Result<Vec<Held>, Error> {
        let query =
            sqlx::query("SELECT * FROM credentials ORDER BY id").try_map(|row: SqliteRow| {
                let (tenant, hash) = (TenantId(row.try_get("tenant_id")?), row.try_get("hash")?);
                read_details(row).map(|(id, details)| Held { id, tenant, hash, details })
            });
        Ok(query.fetch_all(&mut *self.0).await?)
    }

    pub async fn relabel_credential(
        &mut self,
        id: TokenId,
        label: Option<&str>,
    ) -> Result<(), Error> {
        let query = sqlx::query("UPDATE credentials SET label = ? WHERE id = ?");
        query.bind(label).bind(signed(id.0)).execute(&mut *self.0).await?;
        Ok(())
    }

    /// Makes a token and stores its hash. What is returned is the only copy of the secret.
    pub async fn issue_token(
        &mut self,
        tenant: TenantId,
        details: &Details,
    ) -> Result<Token, Error> {
        let token = Token::generate();
        self.insert_credential(tenant, token.id(), &token.hash(), details).await?;
        Ok(token)
    }

    pub async fn insert_credential(
        &mut self,
        tenant: TenantId,
        id: TokenId,
        hash: &[u8],
        details: &Details,
    ) -> Result<(), Error> {
        let sql = "INSERT INTO credentials \
                   (id, tenant_id, kind, hash, label, scope, created_at, expires_at) \
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
        sqlx::query(sql)
            .bind(signed(id.0))
            .bind(signed(tenant.0))
            .bind(to_word(details.kind)?)
            .bind(hash)
            .bind(&details.label)
            .bind(to_word(details.scope)?)
            .bind(signed(details.created.0))
            .bind(details.expires.map(|time| signed(time.0)))
            .execute(&mut *self.0)
            .await?;
        Ok(())
    }

    pub async fn delete_credential(&mut self, id: TokenId) -> Result<(), Error> {
        let query = sqlx::query("DELETE FROM credentials WHERE id = ?").bind(signed(id.0));
        query.execute(&mut *self.0).await?;
        Ok(())
    }

    /// Commits times of last use. They are no part of the desired state, so they take no revision.
    pub async fn record_uses(mut self, uses: &[(TokenId, UnixMillis)]) -> Result<(), Error> {
        let sql = "UPDATE credentials SET last_used_at = ?1 \
                   WHERE id = ?2 AND last_used_at IS NOT ?1";
        for (id, time) in uses {
            sqlx::query(sql).bind(signed(time.0)).bind(signed(id.0)).execute(&mut *self.0).await?;
        }
        Ok(self.0.commit().await?)
    }

    pub(super) async fn keyrings(&mut self) -> Result<HashMap<TenantId, Keyring>, Error> {
        let sql = "SELECT id, tenant_id, kind, hash, scope, expires_at FROM credentials";
        let mut keyrings = HashMap::<_, Keyring>::new();
        for row in sqlx::query(sql).fetch_all(&mut *self.0).await? {
            let keyring = keyrings.entry(TenantId(row.try_get("tenant_id")?)).or_default();
            let hash: &[u8] = row.try_get("hash")?;
            match from_word(row.try_get("kind")?)? {
                Kind::Token => keyring.tokens.push(read_record(&row, to_hash(hash)?)?),
                Kind::Certificate => keyring.certificates.push(read_record(&row, to_hash(hash)?)?),
                Kind::Password => {
                    let hash = String::from_utf8_lossy(hash).into_owned();
                    keyring.password = Some(read_record(&row, hash)?);
                }
            }
        }
        Ok(keyrings)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

fn read_details(row: SqliteRow) -> Result<(TokenId, Details), sqlx::Error> {
    let details = Details {
        kind: from_word(row.try_get("kind")?)?,
        label: row.try_get("label")?,
        scope: from_word(row.try_get("scope")?)?,
        created: UnixMillis(row.try_get("created_at")?),
        expires: time_or_none(&row, "expires_at")?,
        last_used: time_or_none(&row, "last_used_at")?,
    };
    Ok((TokenId(row.try_get("id")?), details))
}

fn read_record<Hash>(row: &SqliteRow, hash: Hash) -> Result<Credential<Hash>, sqlx::Error> {
    Ok(Credential {
        id: TokenId(row.try_get("id")?),
        hash,
        scope: from_word(row.try_get("scope")?)?,
        expires: time_or_none(row, "expires_at")?,
    })
}
