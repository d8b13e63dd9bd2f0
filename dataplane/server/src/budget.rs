//! Measures a turn without reading the clock: its work, and what it uses of the tenant's rates.

use crate::rates::Usage;

/// Work, in units of about a nanosecond.
pub type Work = i64;

const COMMAND: Work = 200;
const KEY: Work = 100;
const BYTE: Work = 1;

/// The work that counts as one operation: about what a request costs that is not pipelined.
const OPERATION: Work = 10_000;

/// What the tenant's rates let a turn begin. What was begun earlier always goes on.
#[derive(Clone, Copy, Debug)]
pub enum Allowance {
    /// One command, and more until this is used.
    Upto(Usage),
    /// Commands are to be refused.
    Refuse,
}

/// What a session may still do in this turn. It may be overdrawn by one step, and the tenant then
/// waits longer for its next turn.
///
/// The connection charges for the bytes that it receives and sends. The session charges the rest.
#[derive(Debug)]
pub struct Budget {
    left: Work,
    commands: u64,
    allowed: Usage,
    is_refusing: bool,
    /// By the commands that have finished. The bytes are those of their requests.
    used: Usage,
    /// Of the command at hand: its work in this turn apart from bytes, and the least that it counts as.
    labour: Work,
    least: u64,
    /// What the turn had used when it came to the first command that it refused or let off.
    payable: Option<Usage>,
    refusals: u64,
}

impl Budget {
    #[inline]
    pub fn new(work: Work, allowance: Allowance) -> Self {
        let (allowed, is_refusing) = match allowance {
            Allowance::Upto(allowed) => (allowed, false),
            Allowance::Refuse => (Usage::NONE, true),
        };
        Self {
            left: work,
            commands: 0,
            allowed,
            is_refusing,
            used: Usage::NONE,
            labour: 0,
            least: 1,
            payable: None,
            refusals: 0,
        }
    }

    /// Charges for a finished command with its first key, and counts it in the tenant's statistics.
    #[inline]
    pub fn charge_command(&mut self) {
        self.commands += 1;
        self.left -= COMMAND;
        self.count_operations();
    }

    /// Charges for a finished key of a command whose keys come one by one.
    #[inline]
    pub fn charge_part(&mut self) {
        self.left -= KEY;
        self.count_operations();
    }

    /// Makes the command that is about to finish count as this many operations, or as its work if
    /// that is more.
    #[inline]
    pub fn count_as(&mut self, operations: usize) {
        self.least = operations as u64;
    }

    /// Notes the length of a request that is done with.
    #[inline]
    pub fn count_request(&mut self, len: usize) {
        self.used.bytes += len as u64;
    }

    /// Charges for keys that were looked up, written or scanned.
    #[inline]
    pub fn charge_keys(&mut self, keys: usize) {
        self.charge(keys as Work * KEY);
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
        self.labour += work;
    }

    #[inline]
    pub fn is_spent(&self) -> bool {
        self.left <= 0
    }

    /// Whether another command may begin in this turn, which has `written` bytes of replies.
    #[inline]
    pub fn may_begin(&self, written: usize) -> bool {
        !self.is_spent()
            && self.used.operations < self.allowed.operations
            && self.used.bytes + (written as u64) < self.allowed.bytes
    }

    /// Whether the tenant is over its rate, and has chosen errors. A session then calls
    /// [`refuse`](Self::refuse) or [`let_off`](Self::let_off) before each command that it begins.
    #[inline]
    pub fn is_refusing(&self) -> bool {
        self.is_refusing
    }

    #[cold]
    pub fn refuse(&mut self, written: usize) {
        self.refusals += 1;
        self.let_off(written);
    }

    /// Makes the rest of the turn free of charge, or a client that keeps trying would never get
    /// out of debt.
    #[cold]
    pub fn let_off(&mut self, written: usize) {
        let bytes = self.used.bytes + written as u64;
        self.payable.get_or_insert(Usage { bytes, ..self.used });
        self.allowed = Usage::ENDLESS;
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

    pub fn refusals(&self) -> u64 {
        self.refusals
    }

    /// What is to be paid for a turn that `moved` this many bytes, in and out.
    pub fn usage(&self, moved: usize) -> Usage {
        let operations = self.used.operations + self.labour_operations();
        self.payable.unwrap_or(Usage { operations, bytes: moved as u64 })
    }

    #[inline]
    fn count_operations(&mut self) {
        self.used.operations += self.least.max(self.labour_operations());
        (self.labour, self.least) = (0, 1);
    }

    #[inline]
    fn labour_operations(&self) -> u64 {
        self.labour.unsigned_abs() / OPERATION.unsigned_abs()
    }
}
