//! The file of tokens, and how each protocol logs in.

use larder_link::text::look_alike;

use crate::Protocol;

/// A piece of a secret that is this long is not shown.
const TELLING: usize = 4;

/// It has no `Debug`, so that it cannot be printed.
pub struct Login {
    /// In the file, from 1.
    pub(crate) line: usize,
    user: Option<String>,
    secret: String,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadLogins {
    #[error("it holds no token")]
    Empty,
    #[error("line {0} has more than two words; write a token, or a user and a password")]
    Words(usize),
    #[error("line {0}: {1}")]
    LookAlike(usize, String),
}

impl Login {
    /// A line is a secret, or a user and a secret. A word that starts with `#` starts a comment.
    pub fn parse_all(text: &str) -> Result<Vec<Self>, BadLogins> {
        let mut logins = Vec::new();
        for (line, text) in (1..).zip(text.lines()) {
            if let Some(advice) = look_alike(text.trim()) {
                return Err(BadLogins::LookAlike(line, advice));
            }
            let words = text.split_whitespace().take_while(|word| !word.starts_with('#'));
            let (user, secret) = match Vec::from_iter(words)[..] {
                [] => continue,
                [secret] => (None, secret.into()),
                [user, secret] => (Some(user.into()), secret.into()),
                _ => return Err(BadLogins::Words(line)),
            };
            logins.push(Self { line, user, secret });
        }
        if logins.is_empty() { Err(BadLogins::Empty) } else { Ok(logins) }
    }

    pub(crate) fn request(&self, protocol: Protocol) -> String {
        let Self { user, secret, .. } = self;
        if protocol == Protocol::Memcache {
            let words = format!("{} {secret}", user.as_deref().unwrap_or("default"));
            // A server that has no logins takes this for an item, so it has expired already.
            return format!("set login 0 -1 {}\r\n{words}\r\n", words.len());
        }
        let bulk = |word: &String| format!("${}\r\n{word}\r\n", word.len());
        let words = Vec::from_iter(user.iter().chain([secret]).map(bulk));
        format!("*{}\r\n$4\r\nAUTH\r\n{}", 1 + words.len(), words.concat())
    }

    /// A server's refusal, less each word that may quote the secret or a part of it.
    pub(crate) fn censor(&self, refusal: &str) -> String {
        let pieces = || self.secret.as_bytes().windows(TELLING.min(self.secret.len()));
        let tells = |word: &str| {
            pieces().any(|piece| memchr::memmem::find(word.as_bytes(), piece).is_some())
        };
        let words = refusal.split(' ').map(|word| if tells(word) { "***" } else { word });
        Vec::from_iter(words).join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mistake_is_named_by_its_line() {
        let fault = |text| Login::parse_all(text).err();
        assert_eq!(fault("# none\n \n"), Some(BadLogins::Empty));
        assert_eq!(fault("a\nb c d\n"), Some(BadLogins::Words(2)));
        assert!(matches!(fault("\n\u{201c}a\u{201d}"), Some(BadLogins::LookAlike(2, _))));
        assert_eq!(fault("a # b c d\nuser pass#word"), None);
    }

    #[test]
    fn a_refusal_does_not_give_away_even_a_part_of_the_secret() {
        let login = &Login::parse_all("opensesame").unwrap()[0];
        assert_eq!(login.censor("ERR unknown, with 'openses' "), "ERR unknown, with *** ");
    }
}
