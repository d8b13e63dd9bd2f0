//! Closes a connection so that the client can still read why.
//!
//! Closing a socket with unread input sends a reset, which can destroy the last reply before the
//! client reads it. So the gateway ends its own direction, and discards input until the client
//! closes too.

use std::time::Duration;

use tokio::io::{AsyncWriteExt, copy, sink};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::refusal::Refusal;
use crate::resp;

/// The time that a client has to take the last bytes and close.
const LINGER: Duration = Duration::from_secs(2);

/// Sends `last_bytes` as they are, and closes.
pub async fn close(mut socket: TcpStream, last_bytes: &[u8]) {
    let (mut input, mut output) = socket.split();
    let say = async {
        output.write_all(last_bytes).await?;
        output.shutdown().await
    };
    // Both at once: a client may not read until all that it sends has been taken.
    let discard = async { copy(&mut input, &mut sink()).await };
    let both = async { tokio::try_join!(say, discard) };
    let _ = timeout(LINGER, both).await;
}

/// Refuses a client that has not started TLS, in the protocol that it seems to speak.
pub async fn in_plaintext(socket: TcpStream, received: &[u8], refusal: &Refusal) {
    let words = if looks_like_http(received) {
        let body = format!("{refusal}\n");
        format!(
            "HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\
             Connection: close\r\n\r\n{body}",
            body.len()
        )
        .into_bytes()
    } else {
        resp::encode(refusal)
    };
    close(socket, &words).await;
}

/// Goes by the version at the end of the first line, since `GET /key` is good RESP too.
fn looks_like_http(received: &[u8]) -> bool {
    let line = received.split(|&byte| byte == b'\n').next();
    let last_word = line.and_then(|line| line.rsplit(|&byte| byte == b' ').next());
    last_word.is_some_and(|word| word.starts_with(b"HTTP/"))
}
