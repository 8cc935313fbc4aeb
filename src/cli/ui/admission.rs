//! Decides which requests `exp ui` lets in.

use std::io::Read;
use std::path::Path;

use oxhttp::model::header::{HOST, ORIGIN};
use oxhttp::model::{Body, Method, Request, StatusCode};
use percent_encoding::percent_decode_str;
use sha2::{Digest, Sha256};

use crate::files;
use crate::model::error::{Doing, Result, refuse};
use crate::model::text::{hex, printable};

const OWN_HOSTS: [&str; 3] = ["127.0.0.1", "localhost", "[::1]"];

/// The token that a request must have, and the hosts that it may name.
pub struct Admission {
    pub token: String,
    hosts: Vec<String>,
}

/// Returns a parameter of the request's query.
pub fn parameter(request: &Request<Body>, name: &str) -> Option<String> {
    let mut pairs = request.uri().query()?.split('&');
    let value = pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
    Some(
        percent_decode_str(&value.replace('+', " "))
            .decode_utf8_lossy()
            .into_owned(),
    )
}

/// Removes the port from a host. Any port will do, since ssh may forward from another.
fn without_port(host: &str) -> &str {
    host.rsplit_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(host, |(name, _)| name)
}

impl Admission {
    /// Makes a new token.
    pub fn new(other_hosts: &[String]) -> Result<Self> {
        if let Some(host) = other_hosts
            .iter()
            .find(|host| host.is_empty() || host.contains(['/', '*', ' ']))
        {
            refuse!(
                "--allow-host takes a host name, such as hub.example.org, and not '{}'",
                printable(host)
            );
        }
        let mut secret = [0; 16];
        files::open(Path::new("/dev/urandom"))
            .and_then(|mut random| random.read_exact(&mut secret))
            .doing(|| "make a token".into())?;
        let others = other_hosts.iter().map(|host| without_port(host));
        Ok(Self {
            token: hex(&secret),
            hosts: OWN_HOSTS
                .into_iter()
                .chain(others)
                .map(str::to_owned)
                .collect(),
        })
    }

    fn knows(&self, host: &str) -> bool {
        self.hosts
            .iter()
            .any(|known| known.eq_ignore_ascii_case(without_port(host)))
    }

    /// Returns the status and the reason with which a request is refused, if it is.
    pub fn refusal(&self, request: &Request<Body>) -> Option<(StatusCode, &'static str)> {
        let header = |name| Some(request.headers().get(name)?.to_str().unwrap_or_default());
        let is_known_origin = |origin: &str| {
            origin
                .split_once("://")
                .is_some_and(|(_, host)| self.knows(host))
        };
        if !header(HOST).is_some_and(|host| self.knows(host))
            || !header(ORIGIN).is_none_or(is_known_origin)
        {
            let reason = "exp ui answers only to this machine's own names; behind a proxy, start it with --allow-host HOST";
            return Some((StatusCode::FORBIDDEN, reason));
        }
        // Hashes are compared, so that the time of the comparison reveals nothing about the token.
        let token = parameter(request, "token").unwrap_or_default();
        if Sha256::digest(token) != Sha256::digest(&self.token) {
            return Some((
                StatusCode::FORBIDDEN,
                "open the address that exp ui has printed, with its token",
            ));
        }
        (request.method() != Method::GET)
            .then_some((StatusCode::METHOD_NOT_ALLOWED, "exp ui is read-only"))
    }
}
