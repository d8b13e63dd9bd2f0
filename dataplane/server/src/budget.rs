//! Measures the work of a turn without reading the clock.

/// Work, in units of about a nanosecond.
pub type Work = i64;

const COMMAND: Work = 200;
const KEY: Work = 100;
const BYTE: Work = 1;

/// What a session may still do in this turn. It may be overdrawn by one step, and the tenant then
/// waits longer for its next turn.
///
/// The connection charges for the bytes that it receives and sends. The session charges the rest.
#[derive(Debug)]
pub struct Budget {
    left: Work,
    commands: u64,
}

impl Budget {
    pub fn new(work: Work) -> Self {
        Self { left: work, commands: 0 }
    }

    /// Charges for a finished command with its first key, and counts it in the tenant's statistics.
    #[inline]
    pub fn charge_command(&mut self) {
        self.commands += 1;
        self.left -= COMMAND;
    }

    /// Charges for keys that were looked up, written or scanned.
    #[inline]
    pub fn charge_keys(&mut self, keys: usize) {
        self.left -= keys as Work * KEY;
    }

    /// Charges for bytes that were copied, compared or encrypted.
    #[inline]
    pub fn charge_bytes(&mut self, bytes: usize) {
        self.left -= bytes as Work * BYTE;
    }

    /// Charges for work of any other kind.
    #[inline]
    pub fn charge(&mut self, work: Work) {
        self.left -= work;
    }

    #[inline]
    pub fn is_spent(&self) -> bool {
        self.left <= 0
    }

    /// Negative when overdrawn.
    #[inline]
    pub fn left(&self) -> Work {
        self.left
    }

    /// The commands finished in this turn.
    #[inline]
    pub fn commands(&self) -> u64 {
        self.commands
    }
}
