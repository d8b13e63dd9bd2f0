//! Adding to a number, or taking from it.

use larder_engine::internal::{Key, Meta, Value};
use larder_protocol::memcache::{Answer, Direction, Fault, Item, Request, parse_counter};

use super::change::{describe, has_changed, new_cas, new_expiry, swap, touched};
use super::{Outcome, Use, answer, note_use};
use crate::job::Job;

pub fn count(job: &mut Job, request: &Request, key: &Key, direction: Direction) -> Outcome {
    loop {
        let found = job.cache.touch(key);
        let (number, meta) = match found {
            Some(entry) if has_changed(request, entry) && entry.bytes() != Some(b"") => {
                return answer(job, request, Answer::Changed);
            }
            Some(entry) => {
                let Some(old) = entry.bytes().and_then(parse_counter) else {
                    return answer(job, request, Answer::Fault(Fault::NotANumber));
                };
                let number = match direction {
                    Direction::Up => old.wrapping_add(request.delta),
                    Direction::Down => old.saturating_sub(request.delta),
                };
                (number, touched(job, request, entry.meta()))
            }
            None if request.vivify.is_some() => {
                let expires = new_expiry(job, request.expiry.or(request.vivify));
                (request.initial, Meta { expires, ..Meta::default() })
            }
            None => return answer(job, request, Answer::Missing),
        };
        let mut digits = itoa::Buffer::new();
        let text = digits.format(number).as_bytes();
        let meta = Meta { cas: new_cas(job, request), ..meta };
        if swap(job, key, found, Value::Bytes(text), meta)? {
            note_use(job, key, Use::Store);
            let item = Item { is_new: found.is_none(), ..describe(job, text.len(), meta) };
            return answer(job, request, Answer::Counted(number, item));
        }
    }
}
