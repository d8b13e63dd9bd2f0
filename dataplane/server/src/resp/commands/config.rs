//! `CONFIG`: the parameters that clients ask Redis for, as they stand for the caller's tenant.

use larder_engine::internal::Db;
use larder_protocol::glob;
use larder_protocol::resp::parse_integer;

use super::help::help;
use crate::monitor::{Options, SlowLog};
use crate::resp::call::Caller;
use crate::resp::error::quote;
use crate::resp::parse::Keyword;
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[Spec::container("config", SUBCOMMANDS)
        .doc("", "Shows the tenant's settings under Redis's names.")],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("config|get", -3, get)
        .no_script()
        .doc("pattern [pattern ...]", "Gives the parameters whose names match."),
    Spec::new("config|set", -4, set).admin().no_script().doc(
        "parameter value [parameter value ...]",
        "Changes how the tenant's commands are timed.",
    ),
    Spec::new("config|resetstat", 2, resetstat)
        .admin()
        .no_script()
        .doc("", "Starts the counters in the tenant's INFO from zero."),
    Spec::new("config|rewrite", 2, |call| {
        Err(Error::NotOffered(call.spec.name, "the settings file is the operator's").into())
    })
    .admin()
    .no_script()
    .doc("", "Refused: the settings file is the operator's."),
    Spec::new("config|help", 2, help).doc("", "Lists the subcommands."),
];

struct Parameter {
    name: &'static str,
    get: fn(&Caller<'_>) -> String,
    /// An error is the reason, in words.
    set: fn(&mut Options, &[u8]) -> Result<(), &'static str>,
}

const PARAMETERS: &[Parameter] = &[
    fixed("appendonly", |_| "no".into()),
    fixed("cluster-enabled", |_| "no".into()),
    fixed("databases", |_| Db::all().count().to_string()),
    Parameter {
        name: "latency-monitor-threshold",
        get: |caller| caller.tenant.monitor.options().spike_millis.to_string(),
        set: |options, text| {
            let millis = u64::try_from(integer(text)?);
            options.spike_millis =
                millis.or(Err("argument must be between 0 and 9223372036854775807 inclusive"))?;
            Ok(())
        },
    },
    Parameter {
        name: "latency-tracking",
        get: |caller| if caller.tenant.monitor.options().histograms { "yes" } else { "no" }.into(),
        set: |options, text| {
            options.histograms = match Keyword::new(text).get() {
                b"YES" => true,
                b"NO" => false,
                _ => return Err("argument must be 'yes' or 'no'"),
            };
            Ok(())
        },
    },
    quota("maxmemory", |caller| caller.memory_limit().to_string()),
    quota("maxmemory-policy", |caller| redis_policy(&caller.tenant.desired().policy).into()),
    fixed("notify-keyspace-events", |_| String::new()),
    fixed("proto-max-bulk-len", |caller| caller.limits().max_value.to_string()),
    fixed("save", |caller| {
        let interval = caller.server.settings.snapshot.interval;
        interval.map_or_else(String::new, |time| format!("{} 0", time.as_secs().max(1)))
    }),
    Parameter {
        name: "slowlog-log-slower-than",
        get: |caller| caller.tenant.monitor.options().slow_micros.to_string(),
        set: |options, text| {
            let micros = Some(integer(text)?).filter(|micros| *micros >= -1);
            options.slow_micros =
                micros.ok_or("argument must be between -1 and 9223372036854775807 inclusive")?;
            Ok(())
        },
    },
    Parameter {
        name: "slowlog-max-len",
        get: |caller| caller.tenant.monitor.options().slow_log_len.to_string(),
        set: |options, text| {
            let len = usize::try_from(integer(text)?).ok().filter(|len| *len <= SlowLog::MAX_LEN);
            options.slow_log_len = len.ok_or("argument must be between 0 and 1024 inclusive")?;
            Ok(())
        },
    },
    fixed("timeout", |caller| {
        caller.limits().idle_timeout.map_or(0, |time| time.as_secs().max(1)).to_string()
    }),
];

const fn fixed(name: &'static str, get: fn(&Caller<'_>) -> String) -> Parameter {
    Parameter { name, get, set: |_, _| Err("can't set immutable config") }
}

const fn quota(name: &'static str, get: fn(&Caller<'_>) -> String) -> Parameter {
    Parameter { name, get, set: |_, _| Err("an admin sets this, with `larder tenant`") }
}

fn integer(text: &[u8]) -> Result<i64, &'static str> {
    parse_integer(text).ok_or("argument couldn't be parsed into an integer")
}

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
    let mut found = Vec::from_iter(PARAMETERS);
    found.retain(|Parameter { name, .. }| {
        patterns.iter().any(|pattern| {
            call.budget.charge_bytes(glob::worst_case_steps(pattern.len(), name.len()));
            glob::matches_ignore_case(pattern, name.as_bytes())
        })
    });
    call.reply().map(found.len());
    found.into_iter().try_for_each(|parameter| {
        call.reply().bulk(parameter.name);
        call.bulk((parameter.get)(call.caller))
    })
}

fn set(call: &mut Call) -> Outcome {
    call.require_short()?;
    let args = call.args;
    if !args.len().is_multiple_of(2) {
        return Err(Error::Syntax.into());
    }
    call.caller.tenant.monitor.configure(|options| {
        (2..args.len()).step_by(2).try_for_each(|position| {
            let name = args.at(position);
            let is_it = |known: &&Parameter| name.eq_ignore_ascii_case(known.name.as_bytes());
            let Some(parameter) = PARAMETERS.iter().find(is_it) else {
                let start = "Unknown option or number of arguments for CONFIG SET - '";
                return Err(Error::InvalidWord(start, quote(name), "'"));
            };
            (parameter.set)(options, args.at(position + 1))
                .map_err(|why| Error::ConfigSet(parameter.name, why))
        })
    })?;
    call.ok()
}

fn resetstat(call: &mut Call) -> Outcome {
    let (counters, mut records) =
        (super::info::counters(call.caller), call.caller.tenant.monitor.records());
    records.baseline = counters.map(|(_, count)| count).into();
    records.by_command.clear();
    call.ok()
}
