//! `CLIENT INFO`, `LIST` and `KILL`, which reach the caller's tenant and no other.

use std::collections::VecDeque;
use std::fmt::Write;
use std::mem;

use larder_link::ids::ConnectionId;
use larder_protocol::resp::parse_integer;

use crate::budget::Work;
use crate::clients::Client;
use crate::resp::error::quote;
use crate::resp::parse::{Keyword, Options};
use crate::resp::replies::MAX_GATHERED;
use crate::resp::{Call, Error, Halt, Outcome, table};
use crate::scrap::Gradual;
use crate::tracking::Mode;

/// How many connections one step looks at, and about what each costs.
const PAGE: usize = 32;
pub const CLIENT: Work = 1000;

pub fn info(call: &mut Call) -> Outcome {
    let mut text = String::new();
    describe(call, call.caller.client, &mut text);
    call.reply().verbatim(text);
    Ok(())
}

pub fn list(call: &mut Call) -> Outcome {
    call.require_short()?;
    let mut selection = Selection::default();
    let rest = call.args.skip(3);
    match call.args.get(2).map(Keyword::new).as_ref().map(Keyword::get) {
        None => {}
        Some(b"TYPE") if rest.len() == 1 => selection.require_type(rest.at(0))?,
        Some(b"ID") if !rest.is_empty() => {
            let ids = rest.iter().map(parse_integer).collect::<Option<_>>();
            selection.ids = Some(ids.ok_or(Error::Invalid("Invalid client ID"))?);
        }
        Some(_) => return Err(Error::Syntax.into()),
    }
    let (mut lines, mut len) = (Gradual(VecDeque::new()), 0);
    call.in_slices(move |call| {
        let walked = selection.visit(call, |call, client| {
            let mut line = String::new();
            describe(call, client, &mut line);
            len += line.len();
            lines.0.push_back(line);
            if len > MAX_GATHERED { Err(Error::ReplyTooLong(MAX_GATHERED)) } else { Ok(()) }
        });
        call.state.gathered = len;
        walked?;
        call.reply().verbatim_header(len);
        send(call, mem::take(&mut lines))
    })
}

/// Ends the command with the lines of a text whose header is written.
fn send(call: &mut Call, mut lines: Gradual<VecDeque<String>>) -> Outcome {
    call.in_slices(move |call| {
        while let Some(line) = lines.0.pop_front() {
            call.replies.buffer().extend_from_slice(line.as_bytes());
            call.budget.charge_bytes(line.len());
            call.pause()?;
        }
        call.reply().bulk_end();
        Ok(())
    })
}

pub fn kill(call: &mut Call) -> Outcome {
    call.require_short()?;
    // The old form is an address alone, and has replies of its own.
    let by_address = call.args.len() == 3;
    let mut selection = match by_address {
        true => Selection { peer: Some(call.args.at(2).into()), ..Selection::default() },
        false => Selection::from_filters(call)?,
    };
    let (mut killed, mut killed_self) = (0, false);
    call.in_slices(move |call| {
        selection.visit(call, |call, client| {
            let is_self = client.id == call.caller.client.id;
            killed_self |= is_self;
            killed += i64::from(is_self || client.kill());
            Ok(())
        })?;
        match (by_address, killed) {
            (true, 0) => return Err(Error::Invalid("No such client").into()),
            (true, _) => call.reply().ok(),
            (false, _) => call.reply().integer(killed),
        }
        if killed_self { Err(Halt::Close(None)) } else { Ok(()) }
    })
}

/// The connections that pass some filters, and the place in a walk over them.
#[derive(Default)]
struct Selection {
    ids: Option<Vec<i64>>,
    peer: Option<Vec<u8>>,
    local: Option<Vec<u8>>,
    except: Option<ConnectionId>,
    /// A type was asked for that no connection has.
    nobody: bool,
    subscribed: Option<bool>,
    after: Option<ConnectionId>,
}

impl Selection {
    fn from_filters(call: &Call) -> Result<Self, Error> {
        let me = Some(call.caller.client.id);
        let mut selection = Self { except: me, ..Self::default() };
        let mut options = Options::new(call.args, 2);
        while let Some(keyword) = options.keyword() {
            let value = options.value()?;
            match (keyword.get(), Keyword::new(value).get()) {
                (b"ID", _) => match parse_integer(value) {
                    Some(id @ 1..) => selection.ids = Some(vec![id]),
                    _ => return Err(Error::Invalid("client-id should be greater than 0")),
                },
                (b"ADDR", _) => selection.peer = Some(value.into()),
                (b"LADDR", _) => selection.local = Some(value.into()),
                (b"TYPE", _) => selection.require_type(value)?,
                (b"USER", _) if call.caller.is_user(value) => {}
                (b"USER", _) => {
                    return Err(Error::InvalidWord("No such user '", quote(value), "'"));
                }
                (b"SKIPME", b"YES") => selection.except = me,
                (b"SKIPME", b"NO") => selection.except = None,
                _ => return Err(Error::Syntax),
            }
        }
        Ok(selection)
    }

    fn require_type(&mut self, name: &[u8]) -> Result<(), Error> {
        (self.nobody, self.subscribed) = match Keyword::new(name).get() {
            b"NORMAL" => (false, Some(false)),
            b"PUBSUB" => (false, Some(true)),
            b"MASTER" | b"REPLICA" | b"SLAVE" => (true, None),
            _ => return Err(Error::InvalidWord("Unknown client type '", quote(name), "'")),
        };
        Ok(())
    }

    fn visit(
        &mut self,
        call: &mut Call,
        mut visit: impl FnMut(&Call, &Client) -> Result<(), Error>,
    ) -> Outcome {
        loop {
            let page = call.caller.tenant.clients.page(self.after, PAGE);
            for client in page.iter().filter(|client| self.holds(client)) {
                visit(call, client)?;
            }
            call.budget.charge(page.len() as Work * CLIENT);
            match page.get(PAGE - 1) {
                Some(last) => self.after = Some(last.id),
                None => return Ok(()),
            }
            call.pause()?;
        }
    }

    fn holds(&self, client: &Client) -> bool {
        let same = |wanted: &Option<Vec<u8>>, actual: &str| {
            wanted.as_ref().is_none_or(|wanted| wanted == actual.as_bytes())
        };
        !self.nobody
            && !client.is_killed()
            && self.subscribed.is_none_or(|wanted| wanted == (client.subscriptions() != [0, 0]))
            && self.except != Some(client.id)
            && self.ids.as_ref().is_none_or(|ids| ids.contains(&client.id.0.cast_signed()))
            && same(&self.peer, &client.peer)
            && same(&self.local, &client.local)
    }
}

/// Appends a connection's line.
pub fn describe(call: &Call, client: &Client, text: &mut String) {
    let now = call.caller.now;
    if client.id == call.caller.client.id {
        client.record(call.state.activity(), now);
    }
    let (activity, labels) = (client.activity(), client.labels().clone());
    let [name, library, version] = [&labels.name, &labels.library, &labels.library_version]
        .map(|label| String::from_utf8_lossy(label));
    let [channels, patterns] = client.subscriptions();
    let tracking = call.caller.tenant.tracking.options(client.id);
    let flags = [
        ('P', channels + patterns > 0),
        ('x', activity.queued.is_some()),
        ('t', tracking.is_some()),
        ('R', tracking.as_ref().is_some_and(|options| options.is_broken)),
        ('B', tracking.as_ref().is_some_and(|options| options.mode == Mode::Broadcast)),
    ];
    let flags = String::from_iter(flags.iter().filter_map(|(flag, is_set)| is_set.then_some(flag)));
    let flags = if flags.is_empty() { "N" } else { &flags };
    let multi = activity.queued.map_or(-1, i64::from);
    let redirect = tracking.map_or(-1, |options| options.redirect_id());
    let user = &call.caller.tenant.desired().name;
    // Client libraries insist on the fields about buffers, which are the workers' here.
    let _ = writeln!(
        text,
        "id={} addr={} laddr={} fd=-1 name={name} age={} idle={} flags={flags} db={} \
         sub={channels} psub={patterns} ssub=0 multi={multi} qbuf=0 \
         qbuf-free=0 argv-mem=0 multi-mem=0 obl=0 oll=0 omem=0 tot-mem=0 events=r cmd={} user={user} \
         redir={redirect} resp={} lib-name={library} lib-ver={version}",
        client.id,
        client.peer,
        client.local,
        client.age(now).as_secs(),
        client.idle(now).as_secs(),
        activity.db,
        table::command_name(activity.command).unwrap_or("NULL"),
        activity.protocol,
    );
}
