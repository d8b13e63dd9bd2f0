//! Closes a connection so that the client can still read why.
//!
//! Closing a socket with unread input sends a reset, which can destroy the last reply before the
//! client reads it. So the gateway ends its own direction, and discards input until the client
//! closes too.

use std::time::Duration;

use tokio::io::{AsyncWriteExt, copy, sink};
use tokio::net::TcpStream;
use tokio::time::timeout;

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
