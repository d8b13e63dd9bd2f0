//! Leaves the freeing of large values to the background thread, since it can take milliseconds.

use parking_lot::Mutex;

use super::Charge;

/// Anything larger goes through the dustbin.
pub(crate) const BULKY: u64 = 256 << 10;

/// `None` while there is no thread to empty it. What it holds stays charged, which bounds it.
#[derive(Default)]
pub(crate) struct Dustbin(Mutex<Option<Vec<Bulk>>>);

struct Bulk {
    thing: Option<Box<dyn Send>>,
    charge: Charge,
}

impl Dustbin {
    /// Drops `thing` soon, and then refunds `charge`.
    pub(crate) fn toss(thing: Box<dyn Send>, charge: Charge) {
        let memory = charge.account().memory.clone();
        charge.account().add_leaving(charge.bytes().cast_signed());
        let bulk = Bulk { thing: Some(thing), charge };
        if let Some(all) = &mut *memory.dustbin.0.lock() {
            all.push(bulk);
            memory.pool.wake_keeper();
        }
    }

    pub(crate) fn set_open(&self, open: bool) {
        let left = std::mem::replace(&mut *self.0.lock(), open.then(Vec::new));
        drop(left);
    }

    pub(crate) fn empty(&self) {
        let all = self.0.lock().as_mut().map(std::mem::take);
        drop(all);
    }
}

impl Drop for Bulk {
    fn drop(&mut self) {
        self.thing = None;
        let bytes = self.charge.bytes();
        drop(self.charge.take());
        self.charge.account().add_leaving(-bytes.cast_signed());
    }
}
