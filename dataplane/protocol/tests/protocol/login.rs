use larder_protocol::resp::login::{parse_auth, parse_hello};
use larder_protocol::resp::{ArgTable, Args, Parsed, Parser, Version};

use crate::request::WIDE;

fn with_args(line: &str, check: impl FnOnce(Args)) {
    let (input, mut table) = (format!("{line}\n").into_bytes(), ArgTable::default());
    let Ok(Parsed::Command(command)) = Parser::default().parse(&input, &WIDE, &mut table) else {
        panic!("not a command: {line}")
    };
    check(table.args(&command, &input));
}

#[test]
fn auth_takes_a_secret_and_perhaps_a_user() {
    for (line, user) in [("AUTH s", None), ("AUTH u s", Some(&b"u"[..]))] {
        with_args(line, |args| {
            let credentials = parse_auth(args).unwrap();
            assert_eq!((credentials.user, credentials.secret), (user, &b"s"[..]));
        });
    }
}

#[test]
fn hello_takes_options_in_any_order_and_case() {
    with_args("HELLO", |args| assert_eq!(parse_hello(args).unwrap().version, None));
    with_args("hello 3 SetName app auth u secret", |args| {
        let hello = parse_hello(args).unwrap();
        assert_eq!((hello.version, hello.name), (Some(Version::Resp3), Some(&b"app"[..])));
        assert_eq!(hello.credentials.unwrap().secret, b"secret");
        let shown = format!("{:?} {args:?}", hello.credentials);
        assert_eq!(shown, "Some(Credentials { .. }) Args { len: 7, .. }");
    });
}

#[test]
fn errors_are_in_redis_words() {
    for (line, text) in [
        ("AUTH", "ERR wrong number of arguments for 'auth' command"),
        ("AUTH a b c", "ERR syntax error"),
        ("HELLO AUTH u s", "ERR Protocol version is not an integer or out of range"),
        ("HELLO 4", "NOPROTO unsupported protocol version"),
        ("HELLO 3 AUTH s", "ERR Syntax error in HELLO option 'AUTH'"),
        ("HELLO 2 setname", "ERR Syntax error in HELLO option 'setname'"),
        (
            "HELLO 2 SETNAME 'a b'",
            "ERR Client names cannot contain spaces, newlines or special characters.",
        ),
    ] {
        with_args(line, |args| {
            let error = if args.at(0) == b"AUTH" {
                parse_auth(args).err()
            } else {
                parse_hello(args).err()
            };
            assert_eq!(error.unwrap().to_string(), text);
        });
    }
}
