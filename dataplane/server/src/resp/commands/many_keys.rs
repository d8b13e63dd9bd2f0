//! Counting and deleting several keys in one instant.

use larder_engine::internal::{Access, Entry, Key, MAX_READ_AT_ONCE};

use crate::resp::call::COPY_STEP;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Outcome};

pub const FAMILY: Family = Family {
    group: Group::KEYS,
    commands: &[
        Spec::new("del", -2, del)
            .writes(Keys::ALL)
            .doc("key [key ...]", "Deletes keys, and gives how many there were."),
        Spec::new("unlink", -2, del)
            .writes(Keys::ALL)
            .fast()
            .doc("key [key ...]", "The same as DEL."),
        Spec::new("exists", -2, exists)
            .reads(Keys::ALL)
            .fast()
            .doc("key [key ...]", "Gives how many of the keys exist."),
        Spec::new("touch", -2, touch)
            .reads(Keys::ALL)
            .fast()
            .doc("key [key ...]", "Marks keys as used, and gives how many exist."),
    ],
};

fn del(call: &mut Call) -> Outcome {
    count(call, |cache, key| cache.remove(key).is_some())
}

fn exists(call: &mut Call) -> Outcome {
    count_present(call, |cache, key| cache.peek(key).is_some())
}

fn touch(call: &mut Call) -> Outcome {
    count_present(call, |cache, key| cache.touch(key).is_some())
}

type Test = fn(&Access<'_>, &Key<'_>) -> bool;

fn count_present(call: &mut Call, is_present: Test) -> Outcome {
    let mut present = 0;
    if call.args.len() > 2 && read_at_once(call, |_, entry| present += i64::from(entry.is_some())) {
        return call.integer(present);
    }
    count(call, is_present)
}

/// Replies with the number of keys that pass. More than one key needs the gate.
fn count(call: &mut Call, test: Test) -> Outcome {
    if call.args.len() == 2 {
        return call.integer(test(call.cache, &call.key(1)));
    }
    let mut unvisited = 1..call.args.len();
    let mut passed = 0;
    call.in_slices(move |call| {
        call.exclusive()?;
        call.each_key(&mut unvisited, |call, position| {
            passed += i64::from(test(call.cache, &call.key(position)));
            Ok(())
        })?;
        call.integer(passed)
    })
}

/// Visits the entries of all the arguments without closing the gate. False if they are too many,
/// or were not of one instant: what `visit` made is then to be thrown away.
pub fn read_at_once(call: &mut Call, mut visit: impl FnMut(&mut Call, Option<Entry<'_>>)) -> bool {
    let (cache, db, names) = (call.cache, call.state.db, call.args.skip(1));
    if names.len() > MAX_READ_AT_ONCE || names.iter().map(<[u8]>::len).sum::<usize>() > COPY_STEP {
        return false;
    }
    call.budget.charge_keys(names.len());
    let keys = names.iter().map(|name| cache.key(db, name));
    cache.read_many(keys, |entry| visit(call, entry))
}
