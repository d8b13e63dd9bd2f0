//! The `people` table. A name is found in any letter case.

use larder_link::ids::UnixMillis;
use sqlx::Row;
use sqlx::sqlite::SqliteRow;

use super::rights::{self, Holders};
use super::{Error, Transaction, signed, time_or_none, to_word};
use crate::people::{Person, PersonId, Rights};

pub(super) const PEOPLE: Holders = Holders { table: "people", column: "person_id" };

impl Transaction {
    pub async fn person(&mut self, name: &str) -> Result<Option<Person>, Error> {
        let sql = PEOPLE.select("WHERE name = ? COLLATE NOCASE");
        Ok(sqlx::query(&sql).bind(name).try_map(read).fetch_optional(&mut *self.0).await?)
    }

    /// Everyone, by name.
    pub async fn people(&mut self) -> Result<Vec<Person>, Error> {
        let sql = PEOPLE.select("ORDER BY name");
        Ok(sqlx::query(&sql).try_map(read).fetch_all(&mut *self.0).await?)
    }

    pub async fn insert_person(
        &mut self,
        name: &str,
        password_hash: &str,
        rights: &Rights,
    ) -> Result<(), Error> {
        let sql = "INSERT INTO people (name, password_hash, role, created_at) VALUES (?, ?, ?, ?)";
        let query = sqlx::query(sql).bind(name).bind(password_hash).bind(to_word(rights.role)?);
        let inserted = query.bind(signed(UnixMillis::now().0)).execute(&mut *self.0).await?;
        self.set_rights(PersonId(inserted.last_insert_rowid()), rights).await
    }

    pub async fn set_rights(&mut self, id: PersonId, rights: &Rights) -> Result<(), Error> {
        self.grant(&PEOPLE, id.0, rights).await
    }

    /// Their sessions are the caller's to end.
    pub async fn set_password(
        &mut self,
        id: PersonId,
        hash: &str,
        is_one_time: bool,
    ) -> Result<(), Error> {
        let sql = "UPDATE people SET password_hash = ?, password_is_one_time = ? WHERE id = ?";
        sqlx::query(sql).bind(hash).bind(is_one_time).bind(id.0).execute(&mut *self.0).await?;
        Ok(())
    }

    /// Ends their sessions too.
    pub async fn delete_person(&mut self, id: PersonId) -> Result<(), Error> {
        sqlx::query("DELETE FROM people WHERE id = ?").bind(id.0).execute(&mut *self.0).await?;
        Ok(())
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

pub(super) fn read(row: SqliteRow) -> Result<Person, sqlx::Error> {
    Ok(Person {
        id: PersonId(row.try_get("id")?),
        name: row.try_get("name")?,
        password_hash: row.try_get("password_hash")?,
        password_is_one_time: row.try_get("password_is_one_time")?,
        rights: rights::read(&row)?,
        created: UnixMillis(row.try_get("created_at")?),
        last_login: time_or_none(&row, "last_login_at")?,
    })
}
