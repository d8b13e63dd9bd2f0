use larder_protocol::resp::{DoubleText, Reply, Version, parse_integer};
use rand::{Rng, SeedableRng, rngs::StdRng};

#[track_caller]
fn check(write: impl Fn(&mut Reply), resp2: &str, resp3: &str) {
    for (version, expected) in [(Version::Resp2, resp2), (Version::Resp3, resp3)] {
        let mut out = b"earlier\r\n".to_vec();
        write(&mut Reply::new(&mut out, version));
        assert_eq!(String::from_utf8(out).unwrap(), format!("earlier\r\n{expected}\r\n"));
    }
}

#[test]
fn each_type_has_its_shape_in_both_versions() {
    check(|r| r.ok(), "+OK", "+OK");
    check(|r| r.bulk("a\r\n"), "$3\r\na\r\n", "$3\r\na\r\n");
    check(|r| r.bulk_header(1 << 20), "$1048576", "$1048576");
    check(|r| r.null(), "$-1", "_");
    check(|r| r.null_array(), "*-1", "_");
    check(|r| r.array(0), "*0", "*0");
    check(|r| r.map(7), "*14", "%7");
    check(|r| r.set(2), "*2", "~2");
    check(|r| r.push(3), "*3", ">3");
    check(|r| r.double(1.5), "$3\r\n1.5", ",1.5");
    check(|r| r.bool(true), ":1", "#t");
    check(|r| r.bool(false), ":0", "#f");
    check(|r| r.verbatim("hi"), "$2\r\nhi", "=6\r\ntxt:hi");
    for n in (-11..1100).chain([i64::MIN, i64::MAX]) {
        check(|r| r.integer(n), &format!(":{n}"), &format!(":{n}"));
    }
}

#[test]
fn text_cannot_break_a_line() {
    check(|r| r.simple("a\r\n+b"), "+a  +b", "+a  +b");
    check(|r| r.error("ERR a\n+OK"), "-ERR a +OK", "-ERR a +OK");
    check(|r| r.error_parts(&[b"ERR ", b"\r", b"x"]), "-ERR  x", "-ERR  x");
}

#[test]
fn doubles_print_as_in_c() {
    for (value, text) in [
        (0.0, "0"),
        (-0.0, "-0"),
        (100.0, "100"),
        (0.1, "0.10000000000000001"),
        (-0.0001, "-0.0001"),
        (0.00001, "1.0000000000000001e-05"),
        (1e16, "10000000000000000"),
        (1e17, "1e+17"),
        (f64::MIN, "-1.7976931348623157e+308"),
        (-5e-324, "-4.9406564584124654e-324"),
        (f64::INFINITY, "inf"),
        (f64::NEG_INFINITY, "-inf"),
        (f64::NAN, "nan"),
    ] {
        assert_eq!(str::from_utf8(DoubleText::new(value).as_bytes()), Ok(text));
    }
}

#[test]
fn doubles_read_back_exactly() {
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..5000 {
        let everyday = rng.random_range(-1.0..1.0) * 10f64.powi(rng.random_range(-6..20));
        for value in
            [everyday, f64::from_bits(rng.random())].into_iter().filter(|value| !value.is_nan())
        {
            assert_eq!(
                str::from_utf8(DoubleText::new(value).as_bytes()).unwrap().parse(),
                Ok(value)
            );
        }
    }
}

#[test]
fn integers_have_one_spelling() {
    for n in [0, 7, -1, 10, i64::MAX, i64::MIN] {
        assert_eq!(parse_integer(n.to_string().as_bytes()), Some(n));
    }
    let overflows = ["9223372036854775808", "-9223372036854775809", "18446744073709551617"];
    for text in
        ["", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "1a", "1\0"].into_iter().chain(overflows)
    {
        assert_eq!(parse_integer(text.as_bytes()), None, "{text:?}");
    }
}
