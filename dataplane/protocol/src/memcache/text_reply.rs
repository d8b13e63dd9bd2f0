//! The replies of the text protocol and its meta commands.

use super::table::Keys;
use super::words::Words;
use super::{Answer, Item, Op, Request};
use crate::refusal::{self, Cause};

/// With `noreply` not even an error is sent: the client would take it for its next reply.
#[inline]
pub fn classic(request: &Request<'_>, output: &mut Vec<u8>, answer: Answer<'_>) {
    let mut line = Line(output);
    match (answer, request.op) {
        _ if request.quiet => return,
        (Answer::Found(_), Op::Touch) => line.put("TOUCHED"),
        (Answer::Found(item), _) => {
            line.put("VALUE ").put(request.key).put(" ").number(item.flags);
            line.put(" ").number(item.len);
            if request.wants_cas { line.put(" ").number(item.cas) } else { &mut line }
        }
        // A refusal of a `get` holds for all its keys, and is sent once.
        _ if !request.is_last => return,
        (Answer::Missing | Answer::Done(_), _) if request.command.keys == Keys::Many => {
            line.put("END")
        }
        (Answer::Counted(value, _), _) => line.number(value),
        (Answer::Done(_), Op::Quit) => return,
        (Answer::Done(_), Op::Store(_)) => line.put("STORED"),
        (Answer::Done(_), Op::Delete) => line.put("DELETED"),
        (Answer::Done(_), Op::Stats) => line.put("END"),
        (Answer::Done(_), _) => line.put("OK"),
        (Answer::Missing, _) => line.put("NOT_FOUND"),
        (Answer::NotStored, _) => line.put("NOT_STORED"),
        (Answer::Changed, _) => line.put("EXISTS"),
        (Answer::Stat(name, value), _) => line.put("STAT ").put(name).put(" ").put(value),
        (Answer::Text(version), _) => line.put("VERSION ").put(version),
        (Answer::Fault(fault), _) => line.put(fault.line()),
        (Answer::Refused(error), _) => match refusal::read(error) {
            (Cause::Unavailable, words) => line.put("SERVER_ERROR ").put(words),
            (_, words) => line.put("CLIENT_ERROR ").put(words),
        },
    }
    .end();
}

/// With `q` the expected outcome is not sent: a miss for `mg`, and success for the others.
#[inline]
pub fn meta(request: &Request<'_>, output: &mut Vec<u8>, answer: Answer<'_>) {
    let mut line = Line(output);
    let stored = |cas| Item { cas, ..Item::default() };
    match (answer, request.op) {
        (Answer::Found(item), Op::Inspect) => {
            line.put("ME ").put(request.key).put(" exp=").ttl(item.ttl);
            line.put(" cas=").number(item.cas).put(" size=").number(item.len)
        }
        (Answer::Found(item), _) => {
            line.status(request, item.len).flags(request, b"cfhlst", &item);
            let Item { marks, .. } = item;
            for (is_set, mark) in [(marks.taken, " Z"), (marks.stale, " X"), (marks.won, " W")] {
                if is_set {
                    line.put(mark);
                }
            }
            &mut line
        }
        (Answer::Done(_), Op::Noop) => line.put("MN"),
        (Answer::Done(_) | Answer::Counted(_, Item { is_new: false, .. }), _)
        | (Answer::Missing, Op::Get)
            if request.quiet =>
        {
            return;
        }
        (Answer::Counted(value, item), _) => {
            line.status(request, item.len).flags(request, b"ct", &item);
            if request.wants_value { line.put("\r\n").number(value) } else { &mut line }
        }
        (Answer::Missing, Op::Inspect) => line.put("EN"),
        (Answer::Done(_) | Answer::Missing | Answer::NotStored | Answer::Changed, op) => {
            let (code, cas) = match answer {
                Answer::Done(cas) => ("HD", cas),
                Answer::Missing if op == Op::Get => ("EN", 0),
                Answer::Missing => ("NF", 0),
                Answer::NotStored => ("NS", 0),
                _ => ("EX", 0),
            };
            let known: &[u8] = if matches!(op, Op::Store(_)) { b"c" } else { b"" };
            line.put(code).flags(request, known, &stored(cas))
        }
        _ => return classic(&Request { quiet: false, ..*request }, output, answer),
    }
    .end();
}

struct Line<'a>(&'a mut Vec<u8>);

impl Line<'_> {
    #[inline]
    fn put(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    #[inline]
    fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.put(itoa::Buffer::new().format(number))
    }

    #[inline]
    fn ttl(&mut self, ttl: Option<u64>) -> &mut Self {
        match ttl {
            Some(seconds) => self.number(seconds),
            None => self.put("-1"),
        }
    }

    #[inline]
    fn status(&mut self, request: &Request<'_>, len: usize) -> &mut Self {
        if request.wants_value { self.put("VA ").number(len) } else { self.put("HD") }
    }

    /// Answers the request's flags in their order: the key, the opaque, and those in `known`.
    #[inline]
    fn flags(&mut self, request: &Request<'_>, known: &[u8], item: &Item) -> &mut Self {
        for word in Words(request.meta_flags) {
            match word[0] {
                b'O' => self.put(" ").put(word),
                b'k' if request.is_base64 => self.put(" k").put(request.key).put(" b"),
                b'k' => self.put(" k").put(request.key),
                letter if !known.contains(&letter) => self,
                b'c' => self.put(" c").number(item.cas),
                b'f' => self.put(" f").number(item.flags),
                b'h' => self.put(if item.past.was_fetched { " h1" } else { " h0" }),
                b'l' => self.put(" l").number(item.past.idle),
                b's' => self.put(" s").number(item.len),
                _ => self.put(" t").ttl(item.ttl),
            };
        }
        self
    }

    #[inline]
    fn end(&mut self) {
        self.put("\r\n");
    }
}
