//! A trace reads the same however it was saved, or the error says where it is wrong.

use std::io::Write;

use flate2::write::GzEncoder;
use larder_replay::{Trace, TraceOptions};
use lzma_rust2::{XzOptions, XzWriter};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use crate::read;

const CSV: &str = "key,size,ttl\ncafé,10,60\nb,20,0.5\ncafé,10,0\n";
const AS_READ: &str = "café 10 60000, b 20 500, café 10 0";

type Compress = fn(&[u8]) -> Vec<u8>;

const COMPRESSORS: [(&str, Compress); 3] = [
    ("gzip", |plain| {
        let mut encoder = GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(plain).unwrap();
        encoder.finish().unwrap()
    }),
    ("xz", |plain| {
        let mut encoder = XzWriter::new(Vec::new(), XzOptions::with_preset(0)).unwrap();
        encoder.write_all(plain).unwrap();
        encoder.finish().unwrap()
    }),
    ("zstd", |plain| compress_to_vec(plain, CompressionLevel::Fastest)),
];

/// The key, size and TTL of each request.
fn shown(trace: &Trace) -> String {
    let requests = trace
        .requests()
        .map(|it| format!("{} {} {}", String::from_utf8_lossy(it.key), it.size, it.ttl_millis));
    Vec::from_iter(requests).join(", ")
}

fn with_columns(columns: &str, file: &str) -> Trace {
    let options = TraceOptions { columns: Some(columns.parse().unwrap()), ..Default::default() };
    Trace::read(file.as_bytes(), &options).unwrap()
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, expected: &str) {
    let error = Trace::read(file.as_ref(), &TraceOptions::default()).unwrap_err().to_string();
    assert!(error.contains(expected), "{expected:?} is not in {error:?}");
}

#[test]
fn each_line_is_a_key() {
    let expected = "a 1000 0, GET /b?c=1,2 1000 0, #a 1000 0, a 1000 0";
    for start in ["", "Key\n", "# made on Monday\n\n"] {
        let trace = read(format!("{start}a\nGET /b?c=1,2\n\n#a\n  a \t"));
        assert_eq!((shown(&trace).as_str(), trace.distinct_keys()), (expected, 3), "{start:?}");
    }
    assert_eq!(read(b"caf\xe9\ncaf\xe8\n").distinct_keys(), 2);
    assert_eq!(shown(&with_columns("key", "a,1\nb,2\n")), "a,1 1000 0, b,2 1000 0");
}

#[test]
fn encodings_and_line_endings_make_no_difference() {
    for ending in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{}", CSV.replace('\n', ending));
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for file in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert_eq!(shown(&read(&file)), AS_READ, "{file:?}");
            }
        }
        assert_refused(["a,1", "", "b,x"].join(ending), "line 3: ");
    }
}

#[test]
fn csv_reads_as_spreadsheets_and_people_write_it() {
    for file in [
        "café,10,60\nb,20,0.5\ncafé,10\n",
        "café\t10\t60\nb\t20\t0.5\ncafé\t10\t-1\n",
        "sep=;\nKey;Size;TTL\ncafé;10;60\n;;\nb;20.0;0.5\ncafé;10;\n",
        "Requests of 3 May,,\n\nTTL (s), note, Obj_ID, Size (bytes)\n60,,café,10\n.5,\"x\ny\",b,20\n0,,café,10",
        "\"key\",\"size\",\"ttl\"\n\"café\",\"10\",\"60\"\nb , 20 , 0.5,\ncafé,10,0\n",
        "# key,size,ttl\ncafé,10,60\nb,20,0.5\ncafé,10,0\n",
    ] {
        assert_eq!(shown(&read(file)), AS_READ, "{file}");
    }
    assert_eq!(shown(&read("\"a,\"\"b\"\"\",5\nc,\n")), "a,\"b\" 5 0, c 1000 0");
}

#[test]
fn given_columns_win_over_a_header() {
    for file in ["1 get a 5\n2 get b 6", "when,op,what,len\n1,get,a,5\n2,get,b,6,more"] {
        assert_eq!(shown(&with_columns("time,-,key,size", file)), "a 5 0, b 6 0", "{file}");
    }
}

#[test]
fn time_comes_from_its_column_or_the_rate_and_never_goes_back() {
    let times = |file| Vec::from_iter(read(file).requests().map(|request| request.at_millis));
    let file = "timestamp,key\n1700000000.1,a\n1700000002.35,b\n1700000001,c\n,d\n";
    assert_eq!(times(file), [0, 2250, 2250, 2250]);
    assert_eq!(times("a\nb\nc\n"), [0, 1, 2]);
}

#[test]
fn compression_is_told_by_content_and_files_may_be_joined() {
    let (first, second) = CSV.as_bytes().split_at(20);
    for (format, compress) in COMPRESSORS {
        assert_eq!(shown(&read(compress(CSV.as_bytes()))), AS_READ, "{format}");
        assert_eq!(shown(&read([compress(first), compress(second)].concat())), AS_READ, "{format}");
    }
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0ab".to_vec();
    assert_eq!(shown(&read([skippable, COMPRESSORS[2].1(CSV.as_bytes())].concat())), AS_READ);
}

#[test]
fn damaged_compression_is_never_taken_for_the_end() {
    let plain = String::from_iter((0..500).map(|number| format!("key{number}\n")));
    for (format, compress) in COMPRESSORS {
        let whole = compress(plain.as_bytes());
        for len in [whole.len() / 2, whole.len() - 1] {
            assert_refused(&whole[..len], &format!("the {format} data is damaged or cut short"));
        }
        let mut wrong_sum = whole;
        *wrong_sum.last_mut().unwrap() ^= 1;
        assert_refused(wrong_sum, "damaged");
    }
}

#[test]
fn an_error_names_the_line_and_the_cause() {
    assert_refused("", "no requests");
    assert_refused("key,size\n", "no requests");
    assert_refused("a,1\nb,1.000\n", "line 2: the size \"1.000\"");
    assert_refused("a,1\nb,999999999\n", "line 2: the size \"999999999\"");
    assert_refused("a,1,5\n\nb,1,-5\n", "line 3: the TTL \"-5\"");
    assert_refused("time,key\n1,a\nnoon,b\n", "line 3: the time \"noon\"");
    assert_refused("a,1\nb,2\nc", "line 3: one column");
    assert_refused("a,1\n,2\n", "line 2: the key is empty");
    assert_refused("a,1\n\"b,2\nc,3\n", "line 2: a quote is not closed");
    assert_refused("1,2,3,4\n", "line 1: more columns than key,size,ttl");
    assert_refused("url,size\na,1\n", "line 1: in this header no column is the key");
    assert_refused("id,key\n1,a\n", "line 1: in this header two columns are the key");
    assert_refused(format!("a\n{}", "k".repeat(70_000)), "line 2: the key is longer");
    assert_refused("k".repeat(300_000), "line 1: longer than 256 KiB");
    assert_refused("abc\nd\0", "line 2: a zero byte");
    assert_refused("BZh91AY&SY", "it is a bzip2 file");
}
