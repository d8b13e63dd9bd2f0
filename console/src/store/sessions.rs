//! The `sessions` table. A session's cookie has the form of a token, and is kept as one.

use std::time::Duration;

use larder_link::ids::{TokenId, UnixMillis};
use larder_link::token::Token;

use super::people::{self, PEOPLE};
use super::{Error, Transaction, signed, to_hash};
use crate::people::{Person, PersonId};

pub const SESSION_LIFE: Duration = Duration::from_secs(7 * 24 * 60 * 60);
const IDLE_TIME: Duration = Duration::from_secs(12 * 60 * 60);
/// For one person. A further login ends the one that has gone unused for longest.
const MAX_SESSIONS: u32 = 20;

impl Transaction {
    /// Logs a person in. What is returned is the only copy of the secret.
    pub async fn start_session(&mut self, of: PersonId, now: UnixMillis) -> Result<Token, Error> {
        let prune = "DELETE FROM sessions WHERE id IN (SELECT id FROM sessions \
                     WHERE person_id = ? ORDER BY last_used_at DESC LIMIT -1 OFFSET ?)";
        sqlx::query(prune).bind(of.0).bind(MAX_SESSIONS - 1).execute(&mut *self.0).await?;

        let (token, now) = (Token::generate(), signed(now.0));
        let sql = "INSERT INTO sessions (id, hash, person_id, created_at, last_used_at) \
                   VALUES (?1, ?2, ?3, ?4, ?4)";
        let query = sqlx::query(sql).bind(signed(token.id().0)).bind(token.hash().to_vec());
        query.bind(of.0).bind(now).execute(&mut *self.0).await?;
        let query = sqlx::query("UPDATE people SET last_login_at = ? WHERE id = ?");
        query.bind(now).bind(of.0).execute(&mut *self.0).await?;
        Ok(token)
    }

    /// Whose session `token` opens and when it was last used, unless it has ended by `now`.
    pub async fn session(
        &mut self,
        token: &Token,
        now: UnixMillis,
    ) -> Result<Option<(Person, UnixMillis)>, Error> {
        let ago = |time: Duration| signed(now.0.saturating_sub(time.as_millis() as u64));
        let sql = "SELECT hash, person_id, last_used_at FROM sessions \
                   WHERE id = ? AND created_at > ? AND last_used_at > ?";
        let query = sqlx::query_as(sql).bind(signed(token.id().0));
        let query = query.bind(ago(SESSION_LIFE)).bind(ago(IDLE_TIME));
        let found: Option<(Vec<u8>, i64, u64)> = query.fetch_optional(&mut *self.0).await?;
        match found {
            Some((hash, person, used)) if token.matches(&to_hash(&hash)?) => {
                let sql = PEOPLE.select("WHERE id = ?");
                let query = sqlx::query(&sql).bind(person).try_map(people::read);
                Ok(Some((query.fetch_one(&mut *self.0).await?, UnixMillis(used))))
            }
            _ => Ok(None),
        }
    }

    pub async fn touch_session(&mut self, id: TokenId, now: UnixMillis) -> Result<(), Error> {
        let query = sqlx::query("UPDATE sessions SET last_used_at = ? WHERE id = ?");
        query.bind(signed(now.0)).bind(signed(id.0)).execute(&mut *self.0).await?;
        Ok(())
    }

    pub async fn end_session(&mut self, id: TokenId) -> Result<(), Error> {
        let query = sqlx::query("DELETE FROM sessions WHERE id = ?");
        query.bind(signed(id.0)).execute(&mut *self.0).await?;
        Ok(())
    }

    pub async fn end_sessions(&mut self, of: PersonId, but: Option<TokenId>) -> Result<(), Error> {
        let query = sqlx::query("DELETE FROM sessions WHERE person_id = ? AND id IS NOT ?");
        query.bind(of.0).bind(but.map(|id| signed(id.0))).execute(&mut *self.0).await?;
        Ok(())
    }
}
