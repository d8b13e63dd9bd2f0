//! Answers the console's questions about one tenant, on the thread of its link.

use std::time::Instant;

use larder_engine::internal::{Access, Db, Local, Need};
use larder_link::insight::{Answer, Connection, Question, SlowCommand};

use super::Telemetry;
use crate::clients::Client;
use crate::resp::{browse, command_name};
use crate::tenant::Tenant;

const MAX_SLOW_COMMANDS: usize = 128;

pub fn answer(
    question: Question,
    tenant: &Tenant,
    telemetry: &Telemetry,
    local: &mut Local,
) -> Answer {
    let mut within = |db, look: &dyn Fn(&Access<'_>, Db) -> Answer| {
        let cache = local.enter(&tenant.cache, None);
        cache.zip(Db::new(db)).map_or(Answer::Busy, |(cache, db)| look(&cache, db))
    };
    match question {
        Question::HotKeys => {
            telemetry.collect_keys();
            Answer::HotKeys(telemetry.hot_keys.lock().of(tenant.id))
        }
        Question::SlowCommands => slow_commands(tenant),
        Question::Connections { after, count } => {
            let (clients, now) = (tenant.clients.page(after, count as usize), Instant::now());
            Answer::Connections(clients.iter().map(|client| connection(client, now)).collect())
        }
        Question::Databases => {
            Answer::Databases(Db::all().map(|db| tenant.cache.db_size(db).keys).collect())
        }
        Question::Keys { db, cursor, pattern, count } => within(db, &|cache, db| {
            let step = browse::matching(cache, db, cursor, &pattern, count as usize);
            step.map_or(Answer::TooCostly, Answer::Keys)
        }),
        Question::LargeKeys { db, cursor } => {
            within(db, &|cache, db| Answer::Keys(browse::largest(cache, db, cursor)))
        }
        Question::Preview { db, key } => {
            within(db, &|cache, db| Answer::Preview(browse::preview(cache, &cache.key(db, &key))))
        }
        Question::Delete { db, key } => within(db, &|cache, db| {
            cache.expect(Need::Head);
            Answer::Deleted(cache.remove(&cache.key(db, &key)).is_some())
        }),
    }
}

fn slow_commands(tenant: &Tenant) -> Answer {
    let entries: Vec<_> =
        tenant.monitor.records().slow_log.entries.iter().take(MAX_SLOW_COMMANDS).cloned().collect();
    let commands = entries.iter().map(|entry| SlowCommand {
        id: entry.id,
        unix_seconds: entry.unix_seconds,
        micros: entry.took.as_micros() as u64,
        args: entry.args.clone(),
        peer: entry.peer.clone(),
        client_name: entry.client_name.to_vec(),
    });
    Answer::SlowCommands {
        threshold_micros: tenant.monitor.options().slow_micros.try_into().ok(),
        commands: commands.collect(),
    }
}

fn connection(client: &Client, now: Instant) -> Connection {
    let (activity, labels) = (client.activity(), client.labels().clone());
    Connection {
        id: client.id,
        peer: client.peer.clone(),
        name: labels.name.into(),
        library: [labels.library, labels.library_version].join(&b' ').trim_ascii().to_vec(),
        resp: activity.protocol,
        db: activity.db,
        last_command: command_name(activity.command).map(str::to_owned),
        age_seconds: client.age(now).as_secs(),
        idle_seconds: client.idle(now).as_secs(),
        subscriptions: client.subscriptions().iter().sum::<usize>() as u64,
    }
}
