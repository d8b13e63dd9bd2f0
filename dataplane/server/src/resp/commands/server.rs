//! Commands on whole databases, and the clock.

use std::time::UNIX_EPOCH;

use larder_engine::internal::Db;

use crate::resp::parse::Keyword;
use crate::resp::step::Chore;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[
        Spec::new("dbsize", 1, dbsize)
            .reads(Keys::NONE)
            .fast()
            .doc("", "Gives the number of keys in the database."),
        Spec::new("flushdb", -1, |call| flush(call, Some(call.state.db)))
            .writes(Keys::NONE)
            .doc("[ASYNC|SYNC]", "Empties the database."),
        Spec::new("flushall", -1, |call| flush(call, None))
            .writes(Keys::NONE)
            .doc("[ASYNC|SYNC]", "Empties all the tenant's databases."),
        Spec::new("time", 1, time)
            .fast()
            .doc("", "Gives the server's time, as Unix seconds and microseconds."),
    ],
};

fn dbsize(call: &mut Call) -> Outcome {
    call.integer(call.caller.tenant.cache.db_size(call.state.db).keys)
}

/// The keys vanish in one step either way. A synchronous flush then waits for their memory, with the gate open.
fn flush(call: &mut Call, only: Option<Db>) -> Outcome {
    let mode = Keyword::new(call.args.get(1).unwrap_or(b"SYNC"));
    let mut tidy = match mode.get() {
        b"SYNC" if call.args.len() <= 2 => Some(Chore::Tidy),
        b"ASYNC" if call.args.len() == 2 => None,
        _ => return Err(Error::Syntax.into()),
    };
    call.exclusive()?;
    let mut flush = Some(Chore::Flush(only));
    call.in_slices(move |call| {
        if let Some(chore) = flush.take() {
            return Err(Halt::Chore(chore));
        }
        call.open_gate();
        match tidy.take() {
            Some(chore) => Err(Halt::Chore(chore)),
            None => call.ok(),
        }
    })
}

fn time(call: &mut Call) -> Outcome {
    let now = UNIX_EPOCH.elapsed().unwrap_or_default();
    call.reply().array(2);
    call.reply().bulk(now.as_secs().to_string());
    call.bulk(now.subsec_micros().to_string())
}
