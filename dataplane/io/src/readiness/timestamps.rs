//! Reads that tell when the kernel got the data, through Linux's `SO_TIMESTAMPING`.

use std::io;
use std::net::TcpStream;

use crate::RecvBuf;

#[cfg(target_os = "linux")]
pub(super) fn turn_on(stream: &TcpStream) -> io::Result<()> {
    use nix::sys::socket::{TimestampingFlag as Flag, setsockopt, sockopt::Timestamping};

    let flags = Flag::SOF_TIMESTAMPING_RX_SOFTWARE | Flag::SOF_TIMESTAMPING_SOFTWARE;
    Ok(setsockopt(stream, Timestamping, &flags)?)
}

#[cfg(target_os = "linux")]
pub(super) fn read(stream: &TcpStream, data: &mut RecvBuf) -> io::Result<usize> {
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
    use nix::sys::time::TimeValLike;

    /// Room for one message of three times.
    #[repr(align(8))]
    struct Control([u8; 128]);

    let (mut control, mut parts) = (Control([0; 128]), [io::IoSliceMut::new(data)]);
    let message =
        recvmsg::<()>(stream.as_raw_fd(), &mut parts, Some(&mut control.0), MsgFlags::empty())?;
    let arrived = message.cmsgs().into_iter().flatten().find_map(|control| match control {
        ControlMessageOwned::ScmTimestampsns(times) => {
            u64::try_from(times.system.num_nanoseconds()).ok()?.try_into().ok()
        }
        _ => None,
    });
    let len = message.bytes;
    data.arrived = arrived;
    Ok(len)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn turn_on(_: &TcpStream) -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "SO_TIMESTAMPING needs Linux"))
}

#[cfg(not(target_os = "linux"))]
pub(super) fn read(mut stream: &TcpStream, data: &mut RecvBuf) -> io::Result<usize> {
    io::Read::read(&mut stream, data)
}
