//! User data from EC2's instance metadata service, in its version 2.

use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use larder_link::units::MIB;
use ureq::Agent;

use crate::error::{Doing, Result};

pub const EC2: &str = "http://169.254.169.254";

const TRIES: u32 = 4;
const PAUSE: Duration = Duration::from_millis(250);
const REQUEST_TIME: Duration = Duration::from_secs(5);
const MAX_TOKEN: u64 = 1024;

/// Anywhere else, whoever answers at that address is a stranger.
pub fn is_ec2(sys: &Path) -> bool {
    let vendor = fs::read_to_string(sys.join("class/dmi/id/sys_vendor"));
    vendor.is_ok_and(|vendor| vendor.trim() == "Amazon EC2")
}

/// `None` if the instance has no user data.
pub fn user_data(origin: &str) -> Result<Option<Vec<u8>>> {
    let config = Agent::config_builder().proxy(None).max_redirects(0);
    let agent = Agent::from(config.timeout_global(Some(REQUEST_TIME)).build());
    let mut outcome = ask(&agent, origin);
    for tried in 1..TRIES {
        if matches!(outcome, Ok(_) | Err(ureq::Error::StatusCode(300..400 | 403))) {
            break;
        }
        thread::sleep(PAUSE * tried * tried);
        outcome = ask(&agent, origin);
    }
    outcome.doing("ask the instance metadata service")
}

fn ask(agent: &Agent, origin: &str) -> std::result::Result<Option<Vec<u8>>, ureq::Error> {
    let body = |answer: ureq::http::Response<ureq::Body>, limit| match answer.status().as_u16() {
        200 => answer.into_body().into_with_config().limit(limit).read_to_vec(),
        status => Err(ureq::Error::StatusCode(status)),
    };
    let request = agent.put(format!("{origin}/latest/api/token"));
    let request = request.header("X-aws-ec2-metadata-token-ttl-seconds", "60");
    let token = body(request.send_empty()?, MAX_TOKEN)?;
    let request = agent.get(format!("{origin}/latest/user-data"));
    match request.header("X-aws-ec2-metadata-token", token.trim_ascii()).call() {
        Err(ureq::Error::StatusCode(404)) => Ok(None),
        answer => body(answer?, MIB).map(Some),
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;

    use super::*;

    /// Asks a mock on loopback that gives these answers. Also returns the requests' heads.
    fn exchange(answers: &[(u16, &str)]) -> (Result<Option<Vec<u8>>>, Vec<String>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let answer = |(status, body): &(u16, &str)| {
            let (socket, _) = listener.accept().unwrap();
            let lines = BufReader::new(&socket).lines().map(|line| line.unwrap() + "\n");
            let head = String::from_iter(lines.take_while(|line| line != "\n"));
            let fields = format!("Location: /moved\r\nContent-Length: {}", body.len());
            let text =
                format!("HTTP/1.1 {status} X\r\nConnection: close\r\n{fields}\r\n\r\n{body}");
            (&socket).write_all(text.as_bytes()).unwrap();
            head.to_lowercase()
        };
        thread::scope(|scope| {
            let mock = scope.spawn(|| answers.iter().map(answer).collect());
            (user_data(&origin), mock.join().unwrap())
        })
    }

    #[test]
    fn it_gets_a_token_and_then_asks_with_it() {
        let (data, requests) = exchange(&[(200, "t0k3n=="), (200, "version = 1")]);
        assert_eq!(data.unwrap().unwrap(), b"version = 1");
        assert!(requests[0].starts_with("put /latest/api/token "));
        assert!(requests[0].contains("x-aws-ec2-metadata-token-ttl-seconds: 60\n"));
        assert!(requests[1].starts_with("get /latest/user-data "));
        assert!(requests[1].contains("x-aws-ec2-metadata-token: t0k3n==\n"));
    }

    #[test]
    fn an_instance_may_have_no_user_data() {
        assert_eq!(exchange(&[(200, "t"), (404, "")]).0.unwrap(), None);
    }

    #[test]
    fn a_busy_service_and_an_expired_token_are_tried_again() {
        let (data, _) = exchange(&[(503, ""), (200, "old"), (401, ""), (200, "new"), (200, "x")]);
        assert_eq!(data.unwrap().unwrap(), b"x");
    }

    #[test]
    fn without_a_token_nothing_else_is_asked() {
        for answers in [&[(403, "")][..], &[(307, "")], &[(404, ""); TRIES as usize]] {
            let (data, requests) = exchange(answers);
            assert!(data.unwrap_err().to_string().contains(&answers[0].0.to_string()));
            assert!(requests.iter().all(|head| head.starts_with("put /latest/api/token ")));
        }
    }

    #[test]
    fn only_the_firmware_says_that_this_is_ec2() {
        let sys = tempfile::tempdir().unwrap();
        assert!(!is_ec2(sys.path()));
        fs::create_dir_all(sys.path().join("class/dmi/id")).unwrap();
        for (vendor, expected) in [("QEMU\n", false), ("Google\n", false), ("Amazon EC2\n", true)] {
            fs::write(sys.path().join("class/dmi/id/sys_vendor"), vendor).unwrap();
            assert_eq!(is_ec2(sys.path()), expected);
        }
    }
}
