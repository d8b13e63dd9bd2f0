//! When two replies count as the same.

use std::mem::discriminant;

use crate::support::{Frame, Reply};

/// Errors that Larder words in its own way, to name its own limit: how each starts here and in Redis.
const REWORDED: &[(&str, &str)] = &[(
    "ERR string exceeds maximum allowed size: ",
    "ERR string exceeds maximum allowed size (proto-max-bulk-len)",
)];

#[derive(Clone, Copy, Debug)]
pub enum Judge {
    Exact,
    /// Groups of `width` elements, in any order.
    Unordered {
        width: usize,
    },
    Shape,
    Near(u64),
    Custom(fn(&Reply, &Reply) -> bool),
    /// Like `Unordered`, over all the pages of a scan. `cursor` is the position of that argument.
    Scan {
        cursor: usize,
        width: usize,
    },
}

impl Judge {
    pub fn accepts(self, ours: &Frame, theirs: &Frame) -> bool {
        let same_kind = ours.bytes[0] == theirs.bytes[0];
        match (self, &ours.reply, &theirs.reply) {
            (Self::Custom(agree), ours, theirs) => agree(ours, theirs),
            _ if ours.bytes == theirs.bytes => true,
            (_, Reply::Error(ours), Reply::Error(theirs)) => same_error(ours, theirs),
            (Self::Near(tolerance), Reply::Integer(ours @ 1..), Reply::Integer(theirs @ 1..)) => {
                ours.abs_diff(*theirs) <= tolerance
            }
            (Self::Shape, ours, theirs) => same_kind && same_shape(ours, theirs),
            (Self::Unordered { width }, ours, theirs) => {
                let ours = sorted_groups(ours, width);
                same_kind && ours.is_some() && ours == sorted_groups(theirs, width)
            }
            // An error inside an array may quote bytes that are not UTF-8, which Larder replaces.
            (Self::Exact, our_reply, their_reply) => {
                let text = String::from_utf8_lossy;
                our_reply == their_reply && text(&ours.bytes) == text(&theirs.bytes)
            }
            _ => false,
        }
    }
}

fn same_error(ours: &str, theirs: &str) -> bool {
    ours == theirs
        || REWORDED.iter().any(|(here, there)| ours.starts_with(here) && theirs.starts_with(there))
}

fn same_shape(ours: &Reply, theirs: &Reply) -> bool {
    let [our_parts, their_parts] = [ours, theirs].map(|reply| parts(reply).unwrap_or_default());
    discriminant(ours) == discriminant(theirs)
        && our_parts.len() == their_parts.len()
        && our_parts.iter().zip(their_parts).all(|(ours, theirs)| same_shape(ours, theirs))
}

/// The elements of an aggregate in groups of `width`, each as text that tells it from any other.
pub fn sorted_groups(reply: &Reply, width: usize) -> Option<Vec<String>> {
    let group = |group: &[&Reply]| group.iter().copied().map(in_full).collect();
    let mut groups: Vec<String> = parts(reply)?.chunks(width).map(group).collect();
    groups.sort();
    Some(groups)
}

fn in_full(reply: &Reply) -> String {
    match (reply, parts(reply)) {
        (Reply::Bulk(bytes), _) => format!("\"{}\"", bytes.0.escape_ascii()),
        (_, Some(parts)) => format!("[{}]", parts.into_iter().map(in_full).collect::<String>()),
        (other, None) => format!("{other:?}"),
    }
}

fn parts(reply: &Reply) -> Option<Vec<&Reply>> {
    match reply {
        Reply::Array(parts) | Reply::Set(parts) | Reply::Push(parts) => {
            Some(parts.iter().collect())
        }
        Reply::Map(pairs) => Some(pairs.iter().flat_map(|(key, value)| [key, value]).collect()),
        _ => None,
    }
}

#[test]
fn each_judge_can_tell_replies_apart() {
    let frame = |text: &str| Frame::read(&mut text.replace(' ', "\r\n").as_bytes()).unwrap();
    for (judge, reply, alike, unlike) in [
        (Judge::Exact, "$-1 ", "$-1 ", "*-1 "),
        (Judge::Exact, ",1 ", ",1 ", ",1.0 "),
        (Judge::Shape, "*1 +a ", "*1 +b ", "*1 :1 "),
        (Judge::Shape, "-A ", "-A ", "-B "),
        (Judge::Near(5), ":9 ", ":4 ", ":3 "),
        (Judge::Near(5), ":-1 ", ":-1 ", ":-2 "),
        (Judge::Unordered { width: 1 }, "*2 :1 :2 ", "*2 :2 :1 ", "~2 :2 :1 "),
        (Judge::Unordered { width: 1 }, ":1 ", ":1 ", ":2 "),
        (Judge::Unordered { width: 2 }, "*4 :1 :2 :3 :4 ", "*4 :3 :4 :1 :2 ", "*4 :2 :1 :3 :4 "),
    ] {
        assert!(judge.accepts(&frame(reply), &frame(alike)), "{judge:?} {alike}");
        assert!(!judge.accepts(&frame(reply), &frame(unlike)), "{judge:?} {unlike}");
    }
}
