//! `CONFIG`: the parameters that clients ask Redis for, as they stand for the caller's tenant.

use larder_engine::internal::Db;
use larder_protocol::glob;

use super::help::help;
use crate::resp::call::Caller;
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[Spec::container("config", SUBCOMMANDS)
        .doc("", "Shows the tenant's settings under Redis's names.")],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("config|get", -3, get)
        .no_script()
        .doc("pattern [pattern ...]", "Gives the parameters whose names match."),
    Spec::new("config|help", 2, help).doc("", "Lists the subcommands."),
];

/// The nearest of Redis's eviction policies.
pub fn redis_policy(policy: &str) -> &'static str {
    match policy {
        "none" => "noeviction",
        "random" => "allkeys-random",
        "cte" => "volatile-ttl",
        "lra" | "lrc" | "fifo" => "allkeys-lru",
        _ => "allkeys-lfu",
    }
}

fn get(call: &mut Call) -> Outcome {
    call.require_short()?;
    let patterns = call.args.skip(2);
    let mut found = Vec::from(parameters(call.caller));
    found.retain(|(name, _)| {
        patterns.iter().any(|pattern| {
            call.budget.charge_bytes(glob::worst_case_steps(pattern.len(), name.len()));
            glob::matches_ignore_case(pattern, name.as_bytes())
        })
    });
    let mut reply = call.reply();
    reply.map(found.len());
    for (name, value) in found {
        reply.bulk(name);
        reply.bulk(value);
    }
    Ok(())
}

fn parameters(caller: &Caller<'_>) -> [(&'static str, String); 9] {
    [
        ("appendonly", "no".into()),
        ("cluster-enabled", "no".into()),
        ("databases", Db::all().count().to_string()),
        ("maxmemory", caller.memory_limit().to_string()),
        ("maxmemory-policy", redis_policy(&caller.tenant.desired().policy).into()),
        ("notify-keyspace-events", String::new()),
        ("proto-max-bulk-len", caller.limits().max_value.to_string()),
        ("save", String::new()),
        ("timeout", "0".into()),
    ]
}
