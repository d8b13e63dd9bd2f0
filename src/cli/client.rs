//! Requests to the REST API, and their failures in a user's words.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use rustls::CertificateError;
use serde_json::Value;
use ureq::http::request::Builder;
use ureq::http::{Method, Request, Response, StatusCode, header};
use ureq::{Agent, AsSendBody, Body, SendBody};

use super::output;
use super::target::Target;

const CONNECT_TIME: Duration = Duration::from_secs(10);
const REQUEST_TIME: Duration = Duration::from_secs(30);
/// For a request that carries a file, one way or the other.
const TRANSFER_TIME: Duration = Duration::from_secs(6 * 60 * 60);
const MAX_ANSWER: u64 = 64 << 20;
const PAGE: usize = 1000;

pub struct Client {
    pub target: Target,
    agent: Agent,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot reach the console at {origin}: {reason}")]
    Unreachable { origin: String, reason: String },
    #[error("{origin} answered {status}, but not as Larder's console does; check the address")]
    Stranger { origin: String, status: StatusCode },
    /// One of the API's problems.
    #[error("{detail}")]
    Refused { status: StatusCode, field: Option<String>, detail: String },
}

impl Client {
    pub fn new(target: Target) -> Self {
        let config = larder_console::client_config(&target.roots)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIME));
        Self { agent: config.build().into(), target }
    }

    pub fn get(&self, route: &str) -> Result<Value, Error> {
        self.send(Method::GET, route, None)
    }

    /// Every item of a list, over all its pages.
    pub fn list(&self, route: &str) -> Result<Vec<Value>, Error> {
        let mut items = Vec::new();
        let mut next = Some(format!("/api/v1{route}?limit={PAGE}"));
        while let Some(path) = next {
            let page = self.exchange(Method::GET, &path, None)?;
            next = text_of(&page, header::LINK.as_str())
                .and_then(|link| link.strip_prefix('<')?.strip_suffix(">; rel=\"next\""))
                // Anything but a path could lead the token to another host.
                .filter(|path| path.starts_with('/'))
                .map(str::to_owned);
            match page.into_parts() {
                (_, Value::Array(page)) => items.extend(page),
                (head, _) => return Err(self.stranger(head.status)),
            }
        }
        Ok(items)
    }

    /// Gives the answer's JSON, or null if it has none.
    pub fn send(&self, method: Method, route: &str, body: Option<Value>) -> Result<Value, Error> {
        Ok(self.exchange(method, &format!("/api/v1{route}"), body)?.into_body())
    }

    /// Sends a file as the body, and gives the answer's JSON.
    pub fn upload(
        &self,
        method: Method,
        route: &str,
        kind: &str,
        file: &mut dyn Read,
    ) -> Result<Value, Error> {
        let request = self.request(method, &format!("/api/v1{route}"));
        // A refusal that needs no look at the file then comes before the file is sent.
        let request = request.header(header::CONTENT_TYPE, kind).header("expect", "100-continue");
        Ok(self.json(self.run(request, SendBody::from_reader(file), TRANSFER_TIME)?)?.into_body())
    }

    /// The body of an answer that is a file.
    pub fn download(&self, route: &str) -> Result<Body, Error> {
        let request = self.request(Method::GET, &format!("/api/v1{route}"));
        let response = self.run(request, (), TRANSFER_TIME)?;
        if response.status().is_success() {
            return Ok(response.into_body());
        }
        Err(self.json(response).err().unwrap_or_else(|| self.nonsense()))
    }

    /// The error for a success that lacks what it should hold.
    pub fn nonsense(&self) -> Error {
        self.stranger(StatusCode::OK)
    }

    fn exchange(
        &self,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> Result<Response<Value>, Error> {
        let request = self.request(method, path);
        self.json(match body {
            Some(json) => {
                let request = request.header(header::CONTENT_TYPE, "application/json");
                self.run(request, json.to_string(), REQUEST_TIME)?
            }
            None => self.run(request, (), REQUEST_TIME)?,
        })
    }

    fn request(&self, method: Method, path: &str) -> Builder {
        Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.target.origin))
            .header(header::AUTHORIZATION, format!("Bearer {}", *self.target.token.reveal()))
    }

    fn run(
        &self,
        request: Builder,
        body: impl AsSendBody,
        time: Duration,
    ) -> Result<Response<Body>, Error> {
        let request = request.body(body).map_err(|error| self.unreachable(error.into()))?;
        let request = self.agent.configure_request(request).timeout_global(Some(time)).build();
        self.agent.run(request).map_err(|error| self.unreachable(error))
    }

    /// Turns a problem into an error, and warns of a write that is not yet in force.
    fn json(&self, response: Response<Body>) -> Result<Response<Value>, Error> {
        let (head, body) = response.into_parts();
        let body = body.into_with_config().limit(MAX_ANSWER).read_to_vec();
        let (status, body) = (head.status, body.map_err(|error| self.unreachable(error))?);
        let json = match status {
            StatusCode::NO_CONTENT => Value::Null,
            _ => serde_json::from_slice(&body).map_err(|_| self.stranger(status))?,
        };
        if !status.is_success() {
            let detail = json["detail"].as_str().ok_or_else(|| self.stranger(status))?.to_owned();
            let field = json["field"].as_str().map(str::to_owned);
            return Err(Error::Refused { status, field, detail });
        }
        let response = Response::from_parts(head, json);
        if let Some(processes) = text_of(&response, "larder-pending") {
            output::note(&format!(
                "Saved, but not yet applied by: {processes}. \
                 The console keeps trying; see the server's log."
            ));
        }
        Ok(response)
    }

    fn stranger(&self, status: StatusCode) -> Error {
        Error::Stranger { origin: self.target.origin.clone(), status }
    }

    fn unreachable(&self, error: ureq::Error) -> Error {
        let reason = match &error {
            ureq::Error::Io(io) if io.kind() == ErrorKind::ConnectionRefused => {
                "nothing listens there; is `larder up` running?".into()
            }
            ureq::Error::Io(io) => match io.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(tls) => explain_tls(tls),
                None => io.to_string(),
            },
            ureq::Error::Rustls(tls) => explain_tls(tls),
            ureq::Error::Timeout(_) => "it did not answer in time".into(),
            ureq::Error::Protocol(_) => "what answers is not HTTP; check the port".into(),
            other => other.to_string(),
        };
        Error::Unreachable { origin: self.target.origin.clone(), reason }
    }
}

fn explain_tls(error: &rustls::Error) -> String {
    match error {
        rustls::Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        ) => "its certificate is from another CA; give --ca that server's tls/ca.crt".into(),
        rustls::Error::InvalidCertificate(cause) => format!("its certificate is refused: {cause}"),
        other => format!("TLS failed ({other}); check the port"),
    }
}

fn text_of<'a>(response: &'a Response<Value>, header: &str) -> Option<&'a str> {
    response.headers().get(header)?.to_str().ok()
}
