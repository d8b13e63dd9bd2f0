//! The `tenants` table.

use larder_link::ids::{TenantId, UnixMillis};
use sqlx::query::Query;
use sqlx::sqlite::{SqliteArguments, SqliteRow};
use sqlx::{Row, Sqlite};

use super::{Error, Transaction, from_word, signed, to_word};
use crate::tenant::{Tenant, TenantConfig, TenantName};

type Statement<'q> = Query<'q, Sqlite, SqliteArguments<'q>>;

/// The columns of a [`TenantConfig`], and the parameters that [`with_config`] binds for them.
const CONFIG_COLUMNS: &str = "enabled, memory_limit, memory_reserved, disk_limit, \
    ops_per_second, bytes_per_second, over_rate, max_connections, weight, backend, policy, \
    default_ttl";
const CONFIG_VALUES: &str = "?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?";

impl Transaction {
    pub async fn tenant(&mut self, name: &str) -> Result<Option<Tenant>, Error> {
        let query = sqlx::query("SELECT * FROM tenants WHERE name = ?").bind(name);
        Ok(query.try_map(read).fetch_optional(&mut *self.0).await?)
    }

    /// All of them, in the order of their names.
    pub async fn tenants(&mut self) -> Result<Vec<Tenant>, Error> {
        let query = sqlx::query("SELECT * FROM tenants ORDER BY name");
        Ok(query.try_map(read).fetch_all(&mut *self.0).await?)
    }

    pub async fn count_tenants(&mut self) -> Result<u32, Error> {
        let query = sqlx::query_scalar("SELECT count(*) FROM tenants");
        Ok(query.fetch_one(&mut *self.0).await?)
    }

    /// The sum of what tenants have reserved, which under the policy `none` is their limit.
    pub async fn memory_set_aside(&mut self) -> Result<u64, Error> {
        let query = sqlx::query_scalar(
            "SELECT coalesce(sum(coalesce(iif(policy = 'none', memory_limit, NULL), \
             memory_reserved)), 0) FROM tenants",
        );
        Ok(query.fetch_one(&mut *self.0).await?)
    }

    pub async fn insert_tenant(
        &mut self,
        name: &TenantName,
        config: TenantConfig,
    ) -> Result<Tenant, Error> {
        let sql = format!(
            "INSERT INTO tenants ({CONFIG_COLUMNS}, name, created_at) \
             VALUES ({CONFIG_VALUES}, ?, ?)"
        );
        let inserted = with_config(&sql, &config)?
            .bind(name.as_str())
            .bind(signed(UnixMillis::now().0))
            .execute(&mut *self.0)
            .await?;
        Ok(Tenant {
            id: TenantId(inserted.last_insert_rowid().cast_unsigned()),
            name: name.to_string(),
            config,
        })
    }

    pub async fn update_tenant(&mut self, tenant: &Tenant) -> Result<(), Error> {
        let sql = format!("UPDATE tenants SET ({CONFIG_COLUMNS}) = ({CONFIG_VALUES}) WHERE id = ?");
        let query = with_config(&sql, &tenant.config)?.bind(signed(tenant.id.0));
        query.execute(&mut *self.0).await?;
        Ok(())
    }

    /// Deletes the tenant's tokens with it.
    pub async fn delete_tenant(&mut self, id: TenantId) -> Result<(), Error> {
        let query = sqlx::query("DELETE FROM tenants WHERE id = ?").bind(signed(id.0));
        query.execute(&mut *self.0).await?;
        Ok(())
    }
}

fn with_config<'q>(sql: &'q str, config: &'q TenantConfig) -> Result<Statement<'q>, sqlx::Error> {
    Ok(sqlx::query(sql)
        .bind(config.enabled)
        .bind(config.memory_limit.map(signed))
        .bind(signed(config.memory_reserved))
        .bind(config.disk_limit.map(signed))
        .bind(config.ops_per_second.map(signed))
        .bind(config.bytes_per_second.map(signed))
        .bind(to_word(config.over_rate)?)
        .bind(config.max_connections)
        .bind(config.weight)
        .bind(&config.backend)
        .bind(&config.policy)
        .bind(config.default_ttl.map(signed)))
}

fn read(row: SqliteRow) -> Result<Tenant, sqlx::Error> {
    Ok(Tenant {
        id: TenantId(row.try_get("id")?),
        name: row.try_get("name")?,
        config: TenantConfig {
            enabled: row.try_get("enabled")?,
            memory_limit: row.try_get("memory_limit")?,
            memory_reserved: row.try_get("memory_reserved")?,
            disk_limit: row.try_get("disk_limit")?,
            ops_per_second: row.try_get("ops_per_second")?,
            bytes_per_second: row.try_get("bytes_per_second")?,
            over_rate: from_word(row.try_get("over_rate")?)?,
            max_connections: row.try_get("max_connections")?,
            weight: row.try_get("weight")?,
            backend: row.try_get("backend")?,
            policy: row.try_get("policy")?,
            default_ttl: row.try_get("default_ttl")?,
        },
    })
}
