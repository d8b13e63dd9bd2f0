//! Makes, hashes and checks passwords. Argon2id runs one at a time, off the thread that serves.

use larder_link::password;
use larder_link::token::fill_random;
use tokio::sync::{Semaphore, SemaphorePermit};
use zeroize::Zeroizing;

use crate::store::Error;

/// 32 letters and digits that are not mistaken for each other, so a random byte picks one fairly.
const ALPHABET: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";
/// 120 bits.
const GENERATED_LEN: usize = 24;
/// Logins that wait for their check. Anyone can ask for one, so further ones are refused.
const MAX_WAITING: usize = 16;

pub fn generate() -> Zeroizing<String> {
    let letter = |byte| char::from(ALPHABET[usize::from(byte) % 32]);
    let mut random = Zeroizing::new([0; GENERATED_LEN]);
    fill_random(&mut *random);
    Zeroizing::new(String::from_iter(random.map(letter)))
}

pub async fn hash(password: Zeroizing<String>) -> Result<String, Error> {
    in_turn(move || password::hash(password.as_bytes())).await
}

/// A place in the queue of checks.
pub struct Place(SemaphorePermit<'static>);

impl Place {
    pub fn take() -> Option<Self> {
        static QUEUE: Semaphore = Semaphore::const_new(MAX_WAITING);
        QUEUE.try_acquire().ok().map(Self)
    }

    /// Takes as long without a hash as with one, so that the time does not tell who exists.
    pub async fn check(
        self,
        guess: Zeroizing<String>,
        hash: Option<String>,
    ) -> Result<bool, Error> {
        let Self(_place) = self;
        in_turn(move || match hash {
            Some(hash) => password::matches(guess.as_bytes(), &hash),
            None => {
                std::hint::black_box(password::hash(guess.as_bytes()));
                false
            }
        })
        .await
    }
}

async fn in_turn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    static HASHER: Semaphore = Semaphore::const_new(1);
    let turn = HASHER.acquire().await;
    let working = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work()
    });
    Ok(working.await.map_err(std::io::Error::from)?)
}
