//! Commands that save and load the caller's tenant.

use larder_link::ids::UnixMillis;
use larder_link::snapshots::{BadName, Failure, Name};

use crate::resp::call::Caller;
use crate::resp::parse::Keyword;
use crate::resp::table::{Family, Group, Keys, Spec};
use crate::resp::{Call, Error, Halt, Outcome};
use crate::snapshots::Verb;

pub const FAMILY: Family = Family {
    group: Group::SERVER,
    commands: &[
        Spec::new("save", -1, |call| run(call, Verb::Save, b"TO"))
            .admin()
            .no_script()
            .no_multi()
            .doc(
                "[TO name] [FAST]",
                "Writes a snapshot of the tenant, and answers once it is durable.",
            ),
        Spec::new("bgsave", -1, bgsave)
            .admin()
            .no_script()
            .doc("[SCHEDULE]", "Starts to write the snapshot that is loaded at start."),
        Spec::new("lastsave", 1, |call| call.integer(last_save(call.caller)))
            .fast()
            .doc("", "Gives the Unix time of the tenant's last save, or else of the start."),
        Spec::new("load", -1, |call| run(call, Verb::Load, b"FROM"))
            .stores(Keys::NONE)
            .no_script()
            .no_multi()
            .doc("[FROM name] [FAST]", "Stores the items of a snapshot. Other keys stay."),
    ],
};

/// In Unix seconds.
pub fn last_save(caller: &Caller<'_>) -> u64 {
    let UnixMillis(at) = caller.tenant.snapshots.tally().last_save.unwrap_or(caller.server.began);
    at / 1000
}

/// `naming` is the keyword that comes before a name.
fn run(call: &mut Call, verb: Verb, naming: &[u8]) -> Outcome {
    let (mut name, mut fast, mut words) = (None, false, call.args.skip(1).iter());
    while let Some(word) = words.next() {
        match Keyword::new(word).get() {
            b"FAST" if !fast => fast = true,
            word if word == naming && name.is_none() => {
                let text = words.next().ok_or(Error::Syntax)?;
                name = Some(Name::from_bytes(text).map_err(|BadName| Error::SnapshotName)?);
            }
            _ => return Err(Error::Syntax.into()),
        }
    }
    let Caller { server, tenant, client, .. } = *call.caller;
    let job = verb.start(server, tenant, name, fast, Some(client)).map_err(refused)?;
    call.in_slices(move |call| {
        job.verdict().ok_or(Halt::Await)?.map_err(refused)?;
        call.ok()
    })
}

/// Redis's `SCHEDULE` waits only for a rewrite of its log, so here it changes nothing.
fn bgsave(call: &mut Call) -> Outcome {
    let option = Keyword::new(call.args.get(1).unwrap_or(b"SCHEDULE"));
    if option.get() != b"SCHEDULE" || call.args.len() > 2 {
        return Err(Error::Syntax.into());
    }
    let Caller { server, tenant, .. } = *call.caller;
    Verb::Save.start(server, tenant, None, false, None).map_err(refused)?;
    call.reply().simple("Background saving started");
    Ok(())
}

fn refused(failure: Failure) -> Error {
    Error::Snapshot(Box::new(failure))
}
