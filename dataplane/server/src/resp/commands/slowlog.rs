//! `SLOWLOG`: the tenant's own slow commands.

use larder_protocol::resp::parse_integer;

use super::help::{help, limit_args};
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[
        Spec::container("slowlog", SUBCOMMANDS).doc("", "Shows the tenant's slow commands.")
    ],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("slowlog|get", -2, get)
        .no_script()
        .doc("[count]", "Gives the tenant's latest slow commands: 10, or all for -1."),
    Spec::new("slowlog|len", 2, len).no_script().doc("", "Gives the number of entries."),
    Spec::new("slowlog|reset", 2, reset).admin().no_script().doc("", "Empties the slow log."),
    Spec::new("slowlog|help", 2, help).doc("", "Lists the subcommands."),
];

fn get(call: &mut Call) -> Outcome {
    limit_args(call, 3)?;
    let count = call.args.get(2).map_or(Some(10), parse_integer).filter(|count| *count >= -1);
    let count = count.ok_or(Error::Invalid("count should be greater than or equal to -1"))?;
    let entries: Vec<_> = (call.caller.tenant.monitor.records().slow_log.entries.iter())
        .take(usize::try_from(count).unwrap_or(usize::MAX))
        .cloned()
        .collect();
    call.reply().array(entries.len());
    call.reply_each(entries, |reply, entry| {
        reply.array(6);
        for number in [entry.id, entry.unix_seconds, entry.took.as_micros() as u64] {
            reply.integer(number.cast_signed());
        }
        reply.array(entry.args.len());
        entry.args.iter().for_each(|arg| reply.bulk(arg));
        reply.bulk(&entry.peer);
        reply.bulk(&entry.client_name);
    })
}

fn len(call: &mut Call) -> Outcome {
    let len = call.caller.tenant.monitor.records().slow_log.entries.len();
    call.integer(len)
}

fn reset(call: &mut Call) -> Outcome {
    call.caller.tenant.monitor.records().slow_log.truncate(0);
    call.ok()
}
