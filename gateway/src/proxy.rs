//! The PROXY protocol, by which a load balancer says whose connection it passes on.

use std::io;
use std::net::SocketAddr;

use larder_link::source;
use ppp::{HeaderResult, v1, v2};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use crate::socket::Accepted;

/// The longest header of version 1, by its specification.
const MAX_TEXT: usize = 107;
/// Version 2 starts with this many bytes, and the last two count the rest.
const FIXED_PART: usize = 16;
/// Balancers add a few short fields to the addresses. The format would allow 64 KiB.
const MAX_BINARY: usize = 4096;

/// Takes the header off the stream, and not a byte more. Its addresses replace the socket's.
///
/// False if what came is no header.
pub async fn unwrap(accepted: &mut Accepted) -> io::Result<bool> {
    let Some(header) = read(&mut accepted.socket).await? else {
        return Ok(false);
    };
    let (client, server): (SocketAddr, SocketAddr) = match HeaderResult::parse(&header) {
        HeaderResult::V1(Err(_)) | HeaderResult::V2(Err(_)) => return Ok(false),
        // The balancer speaks for itself, as in a health check.
        HeaderResult::V2(Ok(header)) if header.command == v2::Command::Local => return Ok(true),
        HeaderResult::V1(Ok(v1::Header { addresses: v1::Addresses::Tcp4(ends), .. }))
        | HeaderResult::V2(Ok(v2::Header { addresses: v2::Addresses::IPv4(ends), .. })) => (
            (ends.source_address, ends.source_port).into(),
            (ends.destination_address, ends.destination_port).into(),
        ),
        HeaderResult::V1(Ok(v1::Header { addresses: v1::Addresses::Tcp6(ends), .. }))
        | HeaderResult::V2(Ok(v2::Header { addresses: v2::Addresses::IPv6(ends), .. })) => (
            (ends.source_address, ends.source_port).into(),
            (ends.destination_address, ends.destination_port).into(),
        ),
        _ => return Ok(true),
    };
    (accepted.peer, accepted.local) = (source::show(client), source::show(server));
    Ok(true)
}

/// The bytes that a header would take, if they start like one.
async fn read(socket: &mut TcpStream) -> io::Result<Option<Vec<u8>>> {
    let mut header = vec![0; v1::PROTOCOL_PREFIX.len()];
    socket.read_exact(&mut header).await?;
    if header == v1::PROTOCOL_PREFIX.as_bytes() {
        while !header.ends_with(b"\n") && header.len() < MAX_TEXT {
            let mut ahead = [0; MAX_TEXT];
            let len = socket.peek(&mut ahead[..MAX_TEXT - header.len()]).await?;
            let end = ahead[..len].iter().position(|&byte| byte == b'\n').map_or(len, |at| at + 1);
            // At the end of the stream, asking for one byte gives the error.
            extend(socket, &mut header, end.max(1)).await?;
        }
        return Ok(header.ends_with(b"\r\n").then_some(header));
    }
    if !v2::PROTOCOL_PREFIX.starts_with(&header) {
        return Ok(None);
    }
    extend(socket, &mut header, FIXED_PART - v1::PROTOCOL_PREFIX.len()).await?;
    let rest = usize::from(u16::from_be_bytes([header[FIXED_PART - 2], header[FIXED_PART - 1]]));
    if FIXED_PART + rest > MAX_BINARY {
        return Ok(None);
    }
    extend(socket, &mut header, rest).await?;
    Ok(Some(header))
}

async fn extend(socket: &mut TcpStream, header: &mut Vec<u8>, more: usize) -> io::Result<()> {
    let start = header.len();
    header.resize(start + more, 0);
    socket.read_exact(&mut header[start..]).await.map(drop)
}
