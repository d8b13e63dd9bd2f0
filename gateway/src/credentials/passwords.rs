//! Checks passwords, which unlike tokens can be guessed and are slow to check.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use aws_lc_rs::{constant_time, hmac};
use larder_link::ids::TokenId;
use larder_link::password::{self, MAX_LEN};
use larder_link::source::Source;
use larder_link::state::Credential;
use larder_link::token::fill_random;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until};
use zeroize::Zeroizing;

use super::throttle::Failures;
use crate::slots::Slots;

/// Wrong passwords that are remembered for a source and tenant. A client with an outdated one
/// sends it again and again, which is no guess and must not use up its neighbours' turns.
const KNOWN_WRONG: usize = 4;

/// Stands for a password in memory. Its key dies with the process.
type Fingerprint = [u8; 32];

pub struct Passwords {
    key: hmac::Key,
    /// The passwords that Argon2id has confirmed. Later logins are compared with these.
    confirmed: Mutex<HashMap<TokenId, Fingerprint>>,
    /// The logins of one source to one tenant pass in single file.
    turnstiles: Slots<tokio::sync::Mutex<Turnstile>>,
    /// One, so that passwords cost at most 19 MiB and a core.
    hashers: Arc<Semaphore>,
}

#[derive(Default)]
struct Turnstile {
    failures: Failures,
    opens: Option<Instant>,
    known_wrong: VecDeque<Fingerprint>,
}

impl Default for Passwords {
    fn default() -> Self {
        let mut key = Zeroizing::new([0; 32]);
        fill_random(&mut *key);
        Self {
            key: hmac::Key::new(hmac::HMAC_SHA256, &*key),
            confirmed: Mutex::default(),
            turnstiles: Slots::default(),
            hashers: Arc::new(Semaphore::new(1)),
        }
    }
}

impl Passwords {
    /// After many wrong guesses a right one waits too, or a guesser would not wait for answers.
    pub async fn is_right(&self, source: Source, stored: &Credential<String>, sent: &[u8]) -> bool {
        if sent.len() > MAX_LEN {
            return false;
        }
        let fingerprint = self.fingerprint(stored.id, sent);
        let mut turnstile = self.turnstiles.of((source, stored.id)).lock().await;
        if turnstile.known_wrong.contains(&fingerprint) {
            return false;
        }
        if let Some(opens) = turnstile.opens.filter(|opens| *opens > Instant::now()) {
            sleep_until(opens).await;
        }
        let Some(is_right) = self.compare(stored, sent, fingerprint).await else {
            return false;
        };
        if !is_right {
            turnstile.opens = Some(turnstile.failures.add(Instant::now()));
            turnstile.known_wrong.truncate(KNOWN_WRONG - 1);
            turnstile.known_wrong.push_front(fingerprint);
        }
        is_right
    }

    /// Forgets the passwords that have been removed or replaced.
    pub fn retain(&self, is_in_force: impl Fn(TokenId) -> bool) {
        self.confirmed.lock().retain(|id, _| is_in_force(*id));
    }

    /// `None` while the gateway shuts down.
    async fn compare(
        &self,
        stored: &Credential<String>,
        sent: &[u8],
        fingerprint: Fingerprint,
    ) -> Option<bool> {
        let recall = || {
            let confirmed = *self.confirmed.lock().get(&stored.id)?;
            Some(constant_time::verify_slices_are_equal(&confirmed, &fingerprint).is_ok())
        };
        if let known @ Some(_) = recall() {
            return known;
        }
        let turn = Arc::clone(&self.hashers).acquire_owned().await.ok()?;
        if let known @ Some(_) = recall() {
            return known;
        }
        // The turn goes along, so that a login that times out does not free it early.
        let (sent, hash) = (Zeroizing::new(sent.to_vec()), stored.hash.clone());
        let hashing = tokio::task::spawn_blocking(move || (password::matches(&sent, &hash), turn));
        let (is_right, _turn) = hashing.await.ok()?;
        if is_right {
            self.confirmed.lock().insert(stored.id, fingerprint);
        }
        Some(is_right)
    }

    fn fingerprint(&self, id: TokenId, password: &[u8]) -> Fingerprint {
        let mut context = hmac::Context::with_key(&self.key);
        context.update(&id.0.to_be_bytes());
        context.update(password);
        let mut fingerprint = [0; 32];
        fingerprint.copy_from_slice(context.sign().as_ref());
        fingerprint
    }
}

#[cfg(test)]
mod tests {
    use larder_link::state::Scope;

    use super::*;

    #[tokio::test]
    async fn only_a_new_wrong_password_counts_as_a_guess() {
        let hash = password::hash(b"right");
        let stored = Credential { id: TokenId(1), hash, scope: Scope::ReadWrite, expires: None };
        let (passwords, source) = (Passwords::default(), Source::of("192.0.2.1:1"));
        let turnstile = passwords.turnstiles.of((source, stored.id));
        let sent = ["right", "old", "older"].map(|sent| (sent, sent != "right"));
        let again = ["old", "right", "older", "old"].map(|sent| (sent, false));
        for (sent, counts) in sent.into_iter().chain(again) {
            let before = turnstile.lock().await.failures.clone();
            let is_right = passwords.is_right(source, &stored, sent.as_bytes()).await;
            assert_eq!(is_right, sent == "right");
            assert_eq!(turnstile.lock().await.failures != before, counts, "{sent}");
        }
    }
}
