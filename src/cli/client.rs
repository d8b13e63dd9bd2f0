//! Requests to the REST API, and their failures in a user's words.

use std::io::ErrorKind;
use std::time::Duration;

use larder_link::token::Token;
use rustls::CertificateError;
use rustls::crypto::aws_lc_rs::default_provider;
use serde_json::Value;
use ureq::Agent;
use ureq::http::{Method, Request, Response, StatusCode, header};
use ureq::tls::{RootCerts, TlsConfig};

use super::output;
use super::target::Target;

const CONNECT_TIME: Duration = Duration::from_secs(10);
const REQUEST_TIME: Duration = Duration::from_secs(30);
const PAGE: usize = 1000;

pub struct Client {
    agent: Agent,
    origin: String,
    token: Token,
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
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(default_provider().into())
            .root_certs(RootCerts::new_with_certs(&target.roots));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            // A proxy that is set for the Internet's sake cannot reach a console.
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_connect(Some(CONNECT_TIME))
            .timeout_global(Some(REQUEST_TIME));
        Self { agent: config.build().into(), origin: target.origin, token: target.token }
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

    /// Gives the answer's JSON, or null if it has none. Warns of a write that is not yet in force.
    pub fn send(&self, method: Method, route: &str, body: Option<Value>) -> Result<Value, Error> {
        let response = self.exchange(method, &format!("/api/v1{route}"), body)?;
        if let Some(processes) = text_of(&response, "larder-pending") {
            output::note(&format!(
                "Saved, but not yet applied by: {processes}. \
                 The console keeps trying; see the server's log."
            ));
        }
        Ok(response.into_body())
    }

    fn exchange(
        &self,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> Result<Response<Value>, Error> {
        let response = self.transfer(method, path, body);
        let (head, body) = response.map_err(|error| self.unreachable(error))?.into_parts();
        let status = head.status;
        let json = match status {
            StatusCode::NO_CONTENT => Value::Null,
            _ => serde_json::from_slice(&body).map_err(|_| self.stranger(status))?,
        };
        if status.is_success() {
            return Ok(Response::from_parts(head, json));
        }
        let detail = json["detail"].as_str().ok_or_else(|| self.stranger(status))?;
        Err(Error::Refused {
            status,
            field: json["field"].as_str().map(str::to_owned),
            detail: detail.to_owned(),
        })
    }

    fn transfer(
        &self,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> Result<Response<Vec<u8>>, ureq::Error> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.origin))
            .header(header::AUTHORIZATION, format!("Bearer {}", *self.token.reveal()));
        let response = match body {
            Some(json) => {
                let request = request.header(header::CONTENT_TYPE, "application/json");
                self.agent.run(request.body(json.to_string())?)?
            }
            None => self.agent.run(request.body(())?)?,
        };
        let (head, mut body) = response.into_parts();
        Ok(Response::from_parts(head, body.read_to_vec()?))
    }

    fn stranger(&self, status: StatusCode) -> Error {
        let origin = self.origin.clone();
        Error::Stranger { origin, status }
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
        let origin = self.origin.clone();
        Error::Unreachable { origin, reason }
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
