//! Every message between the processes, through a real channel. The first byte chooses its type,
//! or else the gateway's framing.

use std::fmt::Debug;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;

use larder_link::channel::{Peers, blocking};
use larder_link::control::{DataplaneReply, DataplaneRequest, GatewayReply, GatewayRequest};
use larder_link::handoff::{ToDataplane, ToGateway};
use larder_link::snapshots;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub fn run(input: &[u8]) {
    let (choice, data) = crate::choice(input);
    let is_framed = choice < 128;
    match choice % 16 {
        0 => receive::<ToDataplane>(data, is_framed),
        1 => receive::<ToGateway>(data, is_framed),
        2 => receive::<GatewayRequest>(data, is_framed),
        3 => receive::<GatewayReply>(data, is_framed),
        4 => receive::<DataplaneRequest>(data, is_framed),
        5 => receive::<DataplaneReply>(data, is_framed),
        6 => receive::<snapshots::Request>(data, is_framed),
        7 => receive::<snapshots::Reply>(data, is_framed),
        8 => crate::gateway::records(data),
        9 => crate::gateway::proxy_header(data),
        _ => {}
    }
}

/// What is received can be sent on, and arrives the same.
fn receive<T: Serialize + DeserializeOwned + Debug>(data: &[u8], is_framed: bool) {
    let (mut near, far) = UnixStream::pair().unwrap();
    let (mut sender, mut receiver) = blocking::open::<T, T>(far, &Peers::default()).unwrap();
    if is_framed {
        near.write_all(&[*VERSION, (data.len() as u32).to_le_bytes()].concat()).unwrap();
    }
    near.write_all(data).unwrap();
    near.shutdown(Shutdown::Write).unwrap();
    let Ok(message) = receiver.receive() else { return };
    sender.send(&message).unwrap();
    let (_sender, mut receiver) = blocking::open::<T, T>(near, &Peers::default()).unwrap();
    assert_eq!(format!("{:?}", receiver.receive().unwrap()), format!("{message:?}"));
}

/// The first bytes of every frame.
static VERSION: LazyLock<[u8; 4]> = LazyLock::new(|| {
    let ((mut near, far), mut version) = (UnixStream::pair().unwrap(), [0; 4]);
    blocking::open::<(), ()>(far, &Peers::default()).unwrap().0.send(&()).unwrap();
    near.read_exact(&mut version).unwrap();
    version
});
