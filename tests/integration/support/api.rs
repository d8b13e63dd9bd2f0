//! A client for the console's HTTPS port.

use std::fs;
use std::io::{BufRead, BufReader};

use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::{HeaderMap, Request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::resp::Bytes;
use super::{Larder, PATIENCE};

/// Paths are whole, such as `/api/v1/tenants` or `/health`.
#[derive(Clone)]
pub struct Api {
    /// The bearer token to send; at first the admin's.
    pub token: Option<String>,
    headers: HeaderMap,
    agent: Agent,
    origin: String,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
    /// The body again, for one that is not text.
    pub bytes: Bytes,
}

impl Api {
    /// `None` until the console has written the CA's certificate and the admin's token.
    pub(super) fn open(larder: &Larder) -> Option<Self> {
        let ca = Certificate::from_pem(&fs::read(larder.ca_path()).ok()?).unwrap();
        let token = fs::read_to_string(larder.dir.join("admin.token")).ok()?;
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(
                rustls::crypto::aws_lc_rs::default_provider().into(),
            )
            .root_certs(RootCerts::new_with_certs(&[ca]));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(PATIENCE));
        Some(Self {
            token: Some(token.trim().to_owned()),
            headers: HeaderMap::new(),
            agent: config.build().into(),
            origin: format!("https://{}", larder.console_address()),
        })
    }

    /// The same client with this header on each request.
    pub fn with(&self, name: &'static str, value: &str) -> Self {
        let mut api = self.clone();
        api.headers.insert(name, value.parse().unwrap());
        api
    }

    pub fn with_token(&self, token: Option<&str>) -> Self {
        Self { token: token.map(Into::into), headers: HeaderMap::new(), ..self.clone() }
    }

    pub fn try_log_in(&self, name: &str, password: &str) -> Response {
        self.post("/api/v1/session", json!({ "name": name, "password": password }))
    }

    /// A client with a session's cookie and CSRF token, and no bearer token.
    #[track_caller]
    pub fn log_in(&self, name: &str, password: &str) -> Self {
        let answer = self.with_token(None).try_log_in(name, password);
        let api = self.with_token(None).with("x-csrf-token", &answer.text("csrf"));
        api.with("cookie", answer.header("set-cookie").split(';').next().unwrap())
    }

    pub fn get(&self, path: &str) -> Response {
        self.send("GET", path, b"").unwrap()
    }

    pub fn post(&self, path: &str, body: Value) -> Response {
        self.send("POST", path, body.to_string().as_bytes()).unwrap()
    }

    pub fn patch(&self, path: &str, body: Value) -> Response {
        self.send("PATCH", path, body.to_string().as_bytes()).unwrap()
    }

    pub fn put(&self, path: &str, body: Value) -> Response {
        self.send("PUT", path, body.to_string().as_bytes()).unwrap()
    }

    pub fn delete(&self, path: &str) -> Response {
        self.send("DELETE", path, b"").unwrap()
    }

    pub fn is_ready(&self) -> bool {
        self.send("GET", "/ready", b"").is_ok_and(|response| response.status == 200)
    }

    /// The data of each server-sent event, until the server ends the stream.
    pub fn events(&self, path: &str) -> impl Iterator<Item = Value> + use<> {
        let bearer = format!("Bearer {}", self.token.as_ref().unwrap());
        let request = self.agent.get(format!("{}{path}", self.origin));
        let response = request.header("Authorization", bearer).call().unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream", "{response:?}");
        let lines = BufReader::new(response.into_body().into_reader()).lines().map(Result::unwrap);
        lines.filter_map(|line| Some(serde_json::from_str(line.strip_prefix("data:")?).unwrap()))
    }

    /// Sends any bytes, labelled as JSON. Of a feed, it reads only the first event.
    pub fn send(&self, method: &str, path: &str, body: &[u8]) -> Result<Response, ureq::Error> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.origin));
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let response = if matches!(method, "POST" | "PATCH" | "PUT") {
            self.agent.run(request.header("Content-Type", "application/json").body(body)?)?
        } else {
            self.agent.run(request.body(())?)?
        };
        let (head, mut body) = response.into_parts();
        let bytes = if head.headers.get("content-type").is_some_and(|it| it == "text/event-stream")
        {
            let mut lines = BufReader::new(body.into_reader()).lines().map(Result::unwrap);
            lines.find_map(|line| Some(line.strip_prefix("data:")?.into())).unwrap()
        } else {
            body.read_to_vec()?
        };
        let (status, body) = (head.status.as_u16(), String::from_utf8_lossy(&bytes).into());
        Ok(Response { status, headers: head.headers, body, bytes: Bytes(bytes) })
    }
}

impl Response {
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_else(|| panic!("no {name}: {self:?}")).to_str().unwrap()
    }

    /// A string field of a response that must have succeeded.
    #[track_caller]
    pub fn text(&self, field: &str) -> String {
        self.success()[field].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// The JSON of a response that must have succeeded; null if it has no body.
    #[track_caller]
    pub fn success(&self) -> Value {
        assert!((200..300).contains(&self.status), "{self:?}");
        if self.body.is_empty() { Value::Null } else { self.json() }
    }
}
