//! A worker's connections, by their place in the driver's table.

use larder_io::SocketId;

use crate::connection::{Connection, Parting, Probe};

pub enum Phase {
    Serving(Box<Connection>),
    Probing(Box<Probe>),
    Parting(Box<Parting>),
}

/// An id carries its slot's generation, so that of a closed socket finds nothing.
#[derive(Default)]
pub struct Slots {
    slots: Vec<Option<(SocketId, Phase)>>,
    len: usize,
}

impl Slots {
    pub fn insert(&mut self, socket: SocketId, phase: Phase) {
        if self.slots.len() <= socket.index() {
            self.slots.resize_with(socket.index() + 1, || None);
        }
        self.slots[socket.index()] = Some((socket, phase));
        self.len += 1;
    }

    #[inline]
    pub fn get(&mut self, socket: SocketId) -> Option<&mut Phase> {
        let (id, phase) = self.slots.get_mut(socket.index())?.as_mut()?;
        (*id == socket).then_some(phase)
    }

    pub fn remove(&mut self, socket: SocketId) -> Option<Phase> {
        let slot = self.slots.get_mut(socket.index())?;
        let (_, phase) = slot.take_if(|(id, _)| *id == socket)?;
        self.len -= 1;
        Some(phase)
    }

    pub fn sockets(&self) -> Vec<SocketId> {
        self.slots.iter().flatten().map(|(id, _)| *id).collect()
    }

    pub fn len(&self) -> usize {
        self.len
    }
}
