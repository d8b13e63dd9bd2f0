//! `MEMORY`: what the tenant's items take.

use larder_engine::internal::{Entry, Value, item_size};

use super::help::help;
use crate::resp::parse::{self, Options};
use crate::resp::step::Chore;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[Spec::container("memory", SUBCOMMANDS).doc("", "Shows the tenant's memory.")],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("memory|usage", -3, usage)
        .reads(Keys::new(2, 2, 1))
        .skims()
        .doc("key [SAMPLES count]", "Gives the bytes that a key takes with its value."),
    Spec::new("memory|stats", 2, stats).doc("", "Gives the tenant's memory, quotas and keys."),
    Spec::new("memory|doctor", 2, doctor).doc("", "Says in words whether the tenant needs more."),
    Spec::new("memory|malloc-stats", 2, doctor)
        .doc("", "The same as DOCTOR, since the allocator is not one tenant's."),
    Spec::new("memory|purge", 2, purge)
        .no_script()
        .doc("", "Waits until the memory of flushed keys is free."),
    Spec::new("memory|help", 2, help).doc("", "Lists the subcommands."),
];

/// Sizes are kept as values change, so there is nothing to sample.
fn usage(call: &mut Call) -> Outcome {
    let mut options = Options::new(call.args, 3);
    while let Some(keyword) = options.keyword() {
        if keyword.get() != b"SAMPLES" || parse::integer(options.value()?)? < 0 {
            return Err(Error::Syntax.into());
        }
    }
    match call.cache.peek(&call.key(2)) {
        Some(entry) => call.integer(size(entry)),
        None => call.null(),
    }
}

pub fn size(entry: Entry<'_>) -> u64 {
    let key_len = entry.key().len();
    match entry.value() {
        Value::Object(object) => item_size(key_len, size_of_val(object)) + object.charged(),
        string => item_size(key_len, string.len().unwrap_or(0)),
    }
}

fn stats(call: &mut Call) -> Outcome {
    let tenant = call.caller.tenant;
    let stats = tenant.cache.stats();
    let figures = [
        ("total.allocated", stats.memory_bytes),
        ("dataset.bytes", stats.memory_bytes),
        ("keys.count", stats.items),
        ("keys.bytes-per-key", stats.memory_bytes.checked_div(stats.items).unwrap_or(0)),
        ("tenant.limit", call.caller.memory_limit()),
        ("tenant.reserved", tenant.desired().memory_reserved),
    ];
    call.figures(&figures)
}

fn doctor(call: &mut Call) -> Outcome {
    let (stats, limit) = (call.caller.tenant.cache.stats(), call.caller.memory_limit());
    let advice = match stats.evictions {
        0 => "None has been evicted.".into(),
        evictions => format!(
            "{evictions} have been evicted: a higher memory_limit or memory_reserved would keep more."
        ),
    };
    let (items, used) = (stats.items, stats.memory_bytes);
    call.reply()
        .verbatim(format!("{items} items take {used} of at most {limit} bytes. {advice}\n"));
    Ok(())
}

fn purge(call: &mut Call) -> Outcome {
    let mut tidy = Some(Chore::Tidy);
    call.in_slices(move |call| tidy.take().map_or_else(|| call.ok(), |tidy| Err(Halt::Chore(tidy))))
}
