//! `CLIENT TRACKING`, and the subcommands that go with it.

use std::sync::Arc;

use larder_link::ids::ConnectionId;

use crate::messages::Name;
use crate::resp::error::quote;
use crate::resp::parse::{self, Keyword};
use crate::resp::table::{Effect, Handler};
use crate::resp::{Call, Error, Outcome};
use crate::tracking::{self, Mode, Options, Tracker};

/// What one connection's prefixes may be.
const MAX_PREFIXES: usize = 128;
const MAX_PREFIX_BYTES: usize = 16 << 10;

/// Runs a tracking connection's command, once the keys that it reads are remembered.
#[cold]
pub fn run_tracked(call: &mut Call, handler: Handler) -> Outcome {
    let is_read = call.spec.effect == Effect::Read && call.spec.name != "watch";
    if !is_read || !call.state.tracker.as_ref().is_some_and(|tracker| tracker.wants_reads()) {
        return handler(call);
    }
    let mut keys = call.spec.keys.positions(call.args.len());
    call.in_slices(move |call| {
        call.each_key(&mut keys, |call, position| {
            if let Some(tracker) = &call.state.tracker {
                call.budget.charge(tracker.remember(call.args.at(position)));
            }
            Ok(())
        })?;
        handler(call)
    })
}

pub fn tracking(call: &mut Call) -> Outcome {
    call.require_short()?;
    let request = Request::parse(call)?;
    match Keyword::new(call.args.at(2)).get() {
        b"ON" => {
            let options = request.apply_to(options(call))?;
            let (tenant, client) = (call.caller.tenant, call.caller.client);
            let new = || Box::new(Tracker::new(tenant, client.id));
            call.state.tracker.get_or_insert_with(new).configure(tenant, client, options);
        }
        b"OFF" => call.state.tracker = None,
        _ => return Err(Error::Syntax.into()),
    }
    tracking::set_writer(call.state.tracker.as_deref());
    call.ok()
}

#[derive(Default)]
struct Request {
    options: Options,
    prefixes: Vec<Name>,
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
}

impl Request {
    fn parse(call: &Call) -> Result<Self, Error> {
        let mut request = Self::default();
        request.options.is_read_only = call.caller.is_read_only();
        let mut words = parse::Options::new(call.args, 3);
        while let Some(keyword) = words.keyword() {
            match keyword.get() {
                b"BCAST" => request.broadcast = true,
                b"OPTIN" => request.opt_in = true,
                b"OPTOUT" => request.opt_out = true,
                b"NOLOOP" => request.options.no_loop = true,
                b"PREFIX" => request.prefixes.push(words.value()?.into()),
                b"REDIRECT" => request.redirect(call, words.value()?)?,
                _ => return Err(Error::Syntax),
            }
        }
        Ok(request)
    }

    fn redirect(&mut self, call: &Call, id: &[u8]) -> Result<(), Error> {
        if self.options.redirect.is_some() {
            return Err(Error::Invalid("A client can only redirect to a single other client"));
        }
        let id = ConnectionId(parse::integer(id)?.cast_unsigned());
        let missing = Error::Invalid("The client ID you want redirect to does not exist");
        let target = call.caller.tenant.clients.get(id).ok_or(missing)?;
        self.options.redirect = Some((id, Arc::downgrade(&target)));
        Ok(())
    }

    /// The options that follow from the `old` ones.
    fn apply_to(self, old: Option<Options>) -> Result<Options, Error> {
        let mode = self.mode(old.as_ref().map(|old| old.mode)).map_err(Error::Invalid)?;
        let mut prefixes = old.map(|old| old.prefixes).unwrap_or_default();
        for (at, new) in self.prefixes.iter().enumerate() {
            let overlaps = |other: &&Name| new.starts_with(other) || other.starts_with(new);
            if let Some(other) = prefixes.iter().find(overlaps) {
                return Err(Error::Overlap(quote(new), "an existing", quote(other)));
            }
            if let Some(other) = self.prefixes[at + 1..].iter().find(overlaps) {
                return Err(Error::Overlap(quote(new), "another provided", quote(other)));
            }
        }
        if self.broadcast && self.prefixes.is_empty() {
            prefixes.insert(Name::default());
        }
        prefixes.extend(self.prefixes);
        let bytes: usize = prefixes.iter().map(|prefix| prefix.len()).sum();
        if prefixes.len() > MAX_PREFIXES || bytes > MAX_PREFIX_BYTES {
            return Err(Error::Invalid("a connection may track 128 prefixes, of 16 KiB in all"));
        }
        Ok(Options { mode, prefixes, ..self.options })
    }

    fn mode(&self, old: Option<Mode>) -> Result<Mode, &'static str> {
        if !self.broadcast && !self.prefixes.is_empty() {
            return Err("PREFIX option requires BCAST mode to be enabled");
        }
        if old.is_some_and(|old| (old == Mode::Broadcast) != self.broadcast) {
            return Err(
                "You can't switch BCAST mode on/off before disabling tracking for this client, and then re-enabling it with a different mode.",
            );
        }
        match (self.broadcast, self.opt_in, self.opt_out, old) {
            (true, false, false, _) => Ok(Mode::Broadcast),
            (true, ..) => Err("OPTIN and OPTOUT are not compatible with BCAST"),
            (_, true, true, _) => Err("You can't specify both OPTIN mode and OPTOUT mode"),
            (_, true, _, Some(Mode::OptOut)) | (_, _, true, Some(Mode::OptIn)) => Err(
                "You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, and then re-enabling it with a different mode.",
            ),
            (_, true, ..) => Ok(Mode::OptIn),
            (_, _, true, _) => Ok(Mode::OptOut),
            _ => Ok(Mode::Reads),
        }
    }
}

pub fn caching(call: &mut Call) -> Outcome {
    let tracker = call.state.tracker.as_mut().ok_or(Error::Invalid(
        "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    ))?;
    let refusal = match (Keyword::new(call.args.at(2)).get(), tracker.mode) {
        (b"YES", Mode::OptIn) | (b"NO", Mode::OptOut) => {
            tracker.is_exception = true;
            return call.ok();
        }
        (b"YES", _) => "CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.",
        (b"NO", _) => "CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.",
        _ => return Err(Error::Syntax.into()),
    };
    Err(Error::Invalid(refusal).into())
}

pub fn getredir(call: &mut Call) -> Outcome {
    call.integer(options(call).map_or(-1, |options| options.redirect_id()))
}

pub fn trackinginfo(call: &mut Call) -> Outcome {
    let is_exception = call.state.tracker.as_ref().is_some_and(|tracker| tracker.is_exception);
    let found = options(call);
    let (is_on, options) = (found.is_some(), found.unwrap_or_default());
    let flags = [
        ("on", is_on),
        ("off", !is_on),
        ("bcast", options.mode == Mode::Broadcast),
        ("optin", options.mode == Mode::OptIn),
        ("caching-yes", options.mode == Mode::OptIn && is_exception),
        ("optout", options.mode == Mode::OptOut),
        ("caching-no", options.mode == Mode::OptOut && is_exception),
        ("noloop", options.no_loop),
        ("broken_redirect", options.is_broken),
    ];
    let flags = flags.iter().filter(|(_, is_set)| *is_set);
    let mut reply = call.reply();
    reply.map(3);
    reply.bulk("flags");
    reply.set(flags.clone().count());
    flags.for_each(|(name, _)| reply.bulk(name));
    reply.bulk("redirect");
    reply.integer(if is_on { options.redirect_id() } else { -1 });
    reply.bulk("prefixes");
    reply.array(options.prefixes.len());
    options.prefixes.iter().for_each(|prefix| reply.bulk(prefix));
    Ok(())
}

fn options(call: &Call) -> Option<Options> {
    call.caller.tenant.tracking.options(call.caller.client.id)
}
