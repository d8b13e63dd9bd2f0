//! Has a command's keys read from disk before it looks them up, so that no handler need know where
//! a value is, and the worker never waits for one.

use larder_engine::internal::{Key, MAX_KEY, Need, WriteError};

use super::table::Spec;
use super::{Call, Halt, Outcome};

/// A command with more keys has them read as it comes to them.
const AT_ONCE: usize = 128;
/// How many keys ahead of that their reads start.
const AHEAD: usize = 32;

impl Call<'_> {
    /// Comes before each step. After an error, the step must not run.
    #[cold]
    pub(super) fn fetch_keys(&mut self) -> Outcome {
        let positions = self.spec.keys.positions(self.args.len());
        let runs_now = !self.state.transaction.is_open() && !self.state.logged_out;
        let Some(need) = self.need().filter(|_| runs_now && positions.len() <= AT_ONCE) else {
            return Ok(());
        };
        match self.fetch(positions, need) {
            // Its reply may have begun.
            Err(halt) if self.progress.has_task() => only_suspend(halt),
            outcome => outcome,
        }
    }

    /// Visits the argument at `position`. If that is one of too many keys for [`Self::fetch_keys`],
    /// it is fetched first, and let go afterwards.
    #[cold]
    pub(super) fn visit_fetched(
        &mut self,
        position: usize,
        later: impl Iterator<Item = usize>,
        visit: impl FnOnce(&mut Self, usize) -> Outcome,
    ) -> Outcome {
        let (keys, count) = (self.spec.keys, self.args.len());
        let is_its_turn = keys.positions(count).len() > AT_ONCE && keys.includes(position, count);
        let Some(need) = self.need().filter(|_| is_its_turn) else { return visit(self, position) };
        let fetched = self.fetch(std::iter::once(position), need).or_else(only_suspend);
        if matches!(fetched, Err(Halt::Read)) {
            later
                .take(AHEAD)
                .for_each(|position| self.cache.fetch_ahead(&self.key(position), need));
            self.budget.charge_keys(AHEAD);
        }
        fetched?;
        visit(self, position).map(|()| self.cache.release())
    }

    /// For a command that is [`blind`](Spec::blind), in the forms that look at their first key.
    #[inline]
    pub fn fetch_first(&mut self, need: Need) -> Outcome {
        match self.cache.has_disk() {
            true => self.fetch(std::iter::once(1), self.progress.raise(need)),
            false => Ok(()),
        }
    }

    /// For a key that is not among the command's own, such as one in another database.
    pub fn is_free(&mut self, key: &Key<'_>) -> Result<bool, Halt> {
        self.cache.expect(Need::Head);
        let is_free = self.cache.fetch(key)?.then(|| self.cache.peek(key).is_none());
        self.cache.expect(self.need().unwrap_or_default());
        is_free.ok_or(Halt::Read)
    }

    fn fetch(&mut self, positions: impl Iterator<Item = usize>, need: Need) -> Outcome {
        self.cache.expect(need);
        let mut is_ready = true;
        for position in positions.filter(|&position| self.args.at(position).len() <= MAX_KEY) {
            is_ready &= self.cache.fetch(&self.key(position))?;
            self.budget.charge_keys(1);
            self.budget.charge_bytes(self.args.at(position).len());
        }
        if is_ready { Ok(()) } else { Err(Halt::Read) }
    }

    fn need(&self) -> Option<Need> {
        match self.progress.raise(self.spec.need?) {
            Need::Whole if self.spec.need == Some(Need::Stream) => Some(Need::Whole),
            _ => usual_need(self.spec),
        }
    }
}

/// Many values are not held at once: each long one is streamed when the reply comes to it.
pub fn usual_need(spec: &Spec) -> Option<Need> {
    spec.need.map(|need| if spec.keys.last < 0 { Need::Head } else { need })
}

/// Without memory for the read, the look-up does it.
fn only_suspend(halt: Halt) -> Outcome {
    match halt {
        Halt::Write(WriteError::Full | WriteError::TooLarge) => Ok(()),
        halt => Err(halt),
    }
}
