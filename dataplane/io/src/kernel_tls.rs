//! Lets Linux seal the TLS records that a socket sends. Elsewhere every call is `Unsupported`.

use std::io;
use std::os::fd::BorrowedFd;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aead {
    Aes128Gcm,
    Aes256Gcm,
    Chacha20Poly1305,
}

/// The sending direction of a connection.
pub struct SendKey<'a> {
    pub is_tls13: bool,
    pub aead: Aead,
    pub key: &'a [u8],
    /// Under TLS 1.2 with AES-GCM, its last eight bytes are the first explicit nonce, which the
    /// kernel counts up from.
    pub iv: &'a [u8; 12],
    /// The number of the next record.
    pub sequence: u64,
}

/// Readies a TCP socket for [`set_key`]. By itself that changes nothing in what it sends.
pub fn attach(socket: BorrowedFd<'_>) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return linux::attach(socket);
    #[cfg(not(target_os = "linux"))]
    unsupported(socket)
}

/// Seals all that is sent from now on. A second key needs TLS 1.3 and Linux 6.14.
pub fn set_key(socket: BorrowedFd<'_>, key: &SendKey<'_>) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return linux::set_key(socket, key);
    #[cfg(not(target_os = "linux"))]
    unsupported((socket, key))
}

/// Sends a short record that is not data, without waiting. No send may be in flight.
pub fn send_record(socket: BorrowedFd<'_>, content_type: u8, content: &[u8]) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return linux::send_record(socket, content_type, content);
    #[cfg(not(target_os = "linux"))]
    unsupported((socket, content_type, content))
}

#[cfg(not(target_os = "linux"))]
fn unsupported<T>(_: T) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io::IoSlice;
    use std::os::fd::AsRawFd;
    use std::{hint, slice};

    use nix::sys::socket::{setsockopt, sockopt::TcpUlp};
    use socket2::{MsgHdr, SockRef};

    use super::*;

    pub fn attach(socket: BorrowedFd<'_>) -> io::Result<()> {
        Ok(setsockopt(&socket, TcpUlp::default(), b"tls")?)
    }

    /// Every cipher's structure is its version, its number, and then these bytes with no padding.
    /// They are laid out here so that no copy of the key is left behind.
    pub fn set_key(socket: BorrowedFd<'_>, key: &SendKey<'_>) -> io::Result<()> {
        let version = if key.is_tls13 { libc::TLS_1_3_VERSION } else { libc::TLS_1_2_VERSION };
        let (cipher, salt_len) = match key.aead {
            Aead::Aes128Gcm => (libc::TLS_CIPHER_AES_GCM_128, 4),
            Aead::Aes256Gcm => (libc::TLS_CIPHER_AES_GCM_256, 4),
            Aead::Chacha20Poly1305 => (libc::TLS_CIPHER_CHACHA20_POLY1305, 0),
        };
        let (salt, iv) = key.iv.split_at(salt_len);
        let (version, cipher) = (version.to_ne_bytes(), cipher.to_ne_bytes());
        let mut info = [&version, &cipher, iv, key.key, salt, &key.sequence.to_be_bytes()].concat();
        // SAFETY: the kernel reads no more than the given length, and only during the call.
        let outcome = unsafe {
            let (bytes, len) = (info.as_ptr().cast(), info.len() as libc::socklen_t);
            libc::setsockopt(socket.as_raw_fd(), libc::SOL_TLS, libc::TLS_TX, bytes, len)
        };
        let outcome = if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
        info.fill(0);
        hint::black_box(&info);
        outcome
    }

    pub fn send_record(socket: BorrowedFd<'_>, content_type: u8, content: &[u8]) -> io::Result<()> {
        // SAFETY: the header is plain numbers, for which zero is a value.
        let mut header: libc::cmsghdr = unsafe { std::mem::zeroed() };
        header.cmsg_len = (size_of::<libc::cmsghdr>() + 1) as _;
        (header.cmsg_level, header.cmsg_type) = (libc::SOL_TLS, libc::TLS_SET_RECORD_TYPE);
        // SAFETY: it has no padding, so all its bytes are initialised.
        let header =
            unsafe { slice::from_raw_parts((&raw const header).cast(), size_of_val(&header)) };
        let (control, parts) = ([header, &[content_type]].concat(), [IoSlice::new(content)]);
        let message = MsgHdr::new().with_buffers(&parts).with_control(&control);
        match SockRef::from(&socket).sendmsg(&message, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL)? {
            len if len == content.len() => Ok(()),
            _ => Err(io::ErrorKind::WriteZero.into()),
        }
    }
}
