//! A table of sockets whose ids are not confused when a slot is reused.

/// Names a socket within one driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketId {
    index: u32,
    generation: u32,
}

impl SocketId {
    /// The socket's slot: small and dense, to index the caller's own table. A later socket may get
    /// the same slot, so keep the whole id in that table and compare it.
    #[inline]
    pub fn index(self) -> usize {
        self.index as usize
    }
}

pub(crate) struct Slots<T> {
    slots: Vec<Slot<T>>,
    free: Vec<u32>,
}

struct Slot<T> {
    generation: u32,
    value: Option<T>,
}

impl<T> Slots<T> {
    pub fn new() -> Self {
        Self { slots: Vec::new(), free: Vec::new() }
    }

    /// What the next insertion gives.
    pub fn next_id(&self) -> SocketId {
        match self.free.last() {
            Some(&index) => SocketId { index, generation: self.slots[index as usize].generation },
            None => SocketId { index: self.slots.len() as u32, generation: 0 },
        }
    }

    pub fn insert(&mut self, value: T) -> SocketId {
        let id = self.next_id();
        if self.free.pop().is_none() {
            self.slots.push(Slot { generation: 0, value: None });
        }
        self.slots[id.index()].value = Some(value);
        id
    }

    #[inline]
    pub fn get(&mut self, id: SocketId) -> Option<&mut T> {
        self.at(id.index()).filter(|(current, _)| *current == id).map(|(_, value)| value)
    }

    /// Whatever is in a slot now.
    #[inline]
    pub fn at(&mut self, index: usize) -> Option<(SocketId, &mut T)> {
        let slot = self.slots.get_mut(index)?;
        Some((SocketId { index: index as u32, generation: slot.generation }, slot.value.as_mut()?))
    }

    pub fn remove(&mut self, id: SocketId) -> Option<T> {
        self.get(id)?;
        let slot = &mut self.slots[id.index()];
        slot.generation = slot.generation.wrapping_add(1);
        self.free.push(id.index);
        slot.value.take()
    }

    /// One more than the highest index ever used.
    #[cfg(target_os = "linux")]
    pub fn end(&self) -> usize {
        self.slots.len()
    }

    #[cfg(target_os = "linux")]
    pub fn is_empty(&self) -> bool {
        self.free.len() == self.slots.len()
    }
}
