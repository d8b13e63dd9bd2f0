//! What people choose can be guessed, so it is stored under Argon2id.
//!
//! Each call takes 19 MiB and tens of milliseconds. Callers bound how many run at once.

use argon2::Argon2;
use argon2::password_hash::{
    ParamsString, PasswordHash, PasswordHasher, PasswordVerifier, SaltString,
};

use crate::token::fill_random;

/// The longest password, in bytes.
pub const MAX_LEN: usize = 1024;

/// A PHC string, with a new salt. The password is at most [`MAX_LEN`] long.
pub fn hash(password: &[u8]) -> String {
    let mut salt = [0; 16];
    fill_random(&mut salt);
    let salt = SaltString::encode_b64(&salt).expect("16 bytes are a valid salt");
    let hash = Argon2::default().hash_password(password, &salt);
    hash.expect("Argon2 takes any password below 4 GiB").to_string()
}

pub fn matches(password: &[u8], hash: &str) -> bool {
    PasswordHash::new(hash)
        .is_ok_and(|hash| Argon2::default().verify_password(password, &hash).is_ok())
}

/// Whether [`hash`] could have given this. Other costs could take any time or memory to check.
pub fn is_hash(text: &str) -> bool {
    let ours = ParamsString::try_from(Argon2::default().params());
    PasswordHash::new(text).is_ok_and(|hash| {
        hash.algorithm == argon2::ARGON2ID_IDENT && Ok(hash.params) == ours && hash.hash.is_some()
    })
}
