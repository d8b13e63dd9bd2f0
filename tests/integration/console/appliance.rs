//! The console's side of `/appliance`, against a stand-in for the image's root service.
//! `tests/vm` has the real one.

use std::io::{BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;

use larder_console::appliance::{Answer, Outcome, Request, Status, Update, line, read_line};
use serde_json::json;

use super::problem;
use crate::support::Larder;

/// A server that takes itself for an appliance. An update is the text of its version.
pub fn start() -> Larder {
    let mut larder = Larder::prepare(&[]);
    let socket = larder.scratch().join("appliance.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    thread::spawn(move || listener.incoming().flatten().for_each(answer));
    larder.variables.push(("LARDER_APPLIANCE_SOCKET", socket.into()));
    larder.up();
    larder
}

fn answer(mut console: UnixStream) {
    let mut input = BufReader::new(&console);
    let request: Request = read_line(&mut input).unwrap();
    let mut file = Vec::new();
    input.take(100).read_to_end(&mut file).unwrap();
    let answer = match file.len() {
        100 => Answer::Unfit("the update is not signed".into()),
        _ => Answer::Done(Status {
            version: "1".into(),
            update: (request == Request::Update).then(|| Update {
                from: "1".into(),
                to: String::from_utf8_lossy(&file).into(),
                outcome: Outcome::Pending,
            }),
            problems: vec!["user data is ignored: <b>line 3</b>".into()],
        }),
    };
    let file: &[u8] = if request == Request::Bundle { b"a\nbundle" } else { b"" };
    console.write_all(&[&line(&answer), file].concat()).unwrap();
}

#[test]
fn files_pass_both_ways_and_a_refusal_in_the_middle_of_one_is_heard() {
    let larder = start();
    let api = larder.api();
    let update = |file: &[u8]| api.send("POST", "/api/v1/appliance/update", file).unwrap();
    assert_eq!(update(b"2").success()["update"]["to"], "2");
    assert_eq!(api.get("/api/v1/audit?limit=1").success()[0]["detail"], "from 1 to 2");
    assert_eq!(problem(update(&vec![b'x'; 8 << 20]), 422, None), "the update is not signed");
    assert_eq!(api.get("/api/v1/appliance/support-bundle").body, "a\nbundle");

    std::fs::remove_file(larder.scratch().join("appliance.sock")).unwrap();
    assert!(problem(api.get("/api/v1/appliance"), 503, None).contains("did not answer"));
}

#[test]
fn another_server_says_that_it_is_no_appliance() {
    let larder = Larder::start();
    let refusal = larder.api().post("/api/v1/appliance/restart", json!({}));
    assert!(problem(refusal, 404, None).contains("does not run from the appliance's image"));
}
