//! `LATENCY`: how long the tenant's own commands take.

use std::fmt::Write;
use std::mem;

use super::help::help;
use crate::monitor::Spikes;
use crate::resp::error::quote;
use crate::resp::table::{Family, Group, Spec};
use crate::resp::{Call, Error, Outcome};

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[Spec::container("latency", SUBCOMMANDS)
        .doc("", "Shows how long the tenant's commands take.")],
};

const SUBCOMMANDS: &[Spec] = &[
    Spec::new("latency|latest", 2, latest)
        .no_script()
        .doc("", "Gives the latest spike past latency-monitor-threshold, and the worst."),
    Spec::new("latency|history", 3, history)
        .no_script()
        .doc("event", "Gives the latest 160 spikes. The one event is called command."),
    Spec::new("latency|graph", 3, graph).no_script().doc("event", "Draws the latest spikes."),
    Spec::new("latency|doctor", 2, doctor).no_script().doc("", "Sums up the spikes in words."),
    Spec::new("latency|reset", -2, reset)
        .admin()
        .no_script()
        .doc("[event ...]", "Forgets the spikes."),
    Spec::new("latency|histogram", -2, histogram)
        .no_script()
        .doc("[command ...]", "Gives the durations of commands, while latency-tracking is on."),
    Spec::new("latency|help", 2, help).doc("", "Lists the subcommands."),
];

const EVENT: &str = "command";

/// The length of the longest bar in a graph.
const BAR: u64 = 40;

fn spikes(call: &Call, event: &[u8]) -> Spikes {
    match event == EVENT.as_bytes() {
        true => call.caller.tenant.monitor.records().spikes.clone(),
        false => Spikes::default(),
    }
}

fn latest(call: &mut Call) -> Outcome {
    let spikes = spikes(call, EVENT.as_bytes());
    let mut reply = call.reply();
    reply.array(spikes.samples.len().min(1));
    if let Some(&(second, millis)) = spikes.samples.back() {
        reply.array(4);
        reply.bulk(EVENT);
        for number in [second, millis, spikes.worst] {
            reply.integer(number.cast_signed());
        }
    }
    Ok(())
}

fn history(call: &mut Call) -> Outcome {
    let samples = Vec::from(spikes(call, call.args.at(2)).samples);
    call.reply().array(samples.len());
    call.reply_each(samples, |reply, (second, millis)| {
        reply.array(2);
        reply.integer(second.cast_signed());
        reply.integer(millis.cast_signed());
    })
}

fn graph(call: &mut Call) -> Outcome {
    let event = call.args.at(2);
    let Spikes { samples, worst } = spikes(call, event);
    if samples.is_empty() {
        return Err(
            Error::InvalidWord("No samples available for event '", quote(event), "'").into()
        );
    }
    let mut text = format!("{EVENT}: at worst {worst} ms\n");
    for (second, millis) in samples {
        let bar = "#".repeat((millis * BAR).div_ceil(worst) as usize);
        let _ = writeln!(text, "{second} {millis:>6} ms {bar}");
    }
    call.budget.charge_bytes(text.len());
    call.reply().verbatim(text);
    Ok(())
}

fn doctor(call: &mut Call) -> Outcome {
    let Spikes { samples, worst } = spikes(call, EVENT.as_bytes());
    let text = match (samples.len(), call.caller.tenant.monitor.options().spike_millis) {
        (0, 0) => {
            "Spikes are not recorded. Set latency-monitor-threshold with CONFIG SET.\n".into()
        }
        (0, least) => format!("No command has taken {least} ms or more.\n"),
        (seconds, _) => format!(
            "Seconds with a spike: {seconds}. The worst took {worst} ms. SLOWLOG GET names the commands.\n"
        ),
    };
    call.reply().verbatim(text);
    Ok(())
}

fn reset(call: &mut Call) -> Outcome {
    call.require_short()?;
    let events = call.args.skip(2);
    if !events.is_empty() && !events.iter().any(|event| event == EVENT.as_bytes()) {
        return call.integer(0);
    }
    let spikes = mem::take(&mut call.caller.tenant.monitor.records().spikes);
    call.integer(!spikes.samples.is_empty())
}

fn histogram(call: &mut Call) -> Outcome {
    call.require_short()?;
    let asked = call.args.skip(2);
    let mut found = Vec::from_iter(call.caller.tenant.monitor.records().by_command.clone());
    found.retain(|(name, _)| {
        let parent = name.split('|').next().unwrap_or(name);
        let is_asked =
            |name: &str| asked.iter().any(|arg| arg.eq_ignore_ascii_case(name.as_bytes()));
        asked.is_empty() || is_asked(name) || is_asked(parent)
    });
    call.reply().map(found.len());
    call.reply_each(found, |reply, (name, histogram)| {
        let points = histogram.cumulative();
        reply.bulk(name);
        reply.map(2);
        reply.bulk("calls");
        reply.integer(histogram.calls().cast_signed());
        reply.bulk("histogram_usec");
        reply.map(points.len());
        for (micros, calls) in points {
            reply.integer(micros.cast_signed());
            reply.integer(calls.cast_signed());
        }
    })
}
