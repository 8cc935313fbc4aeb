//! The HTTP server of `exp ui`.
//!
//! It pays no heed to a request's path, so the page works behind a proxy with any prefix. The query says what is wanted:
//! `view=NAME&question=JSON` for an answer, `view=changes` for the state of the database, and no view for the page.

use std::net::{Ipv4Addr, Ipv6Addr, TcpListener};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use oxhttp::Server;
use oxhttp::model::{Body, Request, Response, StatusCode};
use rustix::time::{ClockId, clock_gettime};

use super::admission::{Admission, parameter};
use super::changes::DatabaseState;
use crate::cli::context::CliContext;
use crate::model::error::{Doing, Error, Result, refuse};
use crate::report::page::{self, Medium, Reply, Source};
use crate::store::Cancellation;

/// Further connections wait until one of these has closed. A browser opens about six.
const MOST_CONNECTIONS: usize = 48;
/// A connection is closed when it has sent or taken nothing for this long.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// The queries of a view are ended after this long.
const VIEW_TIMEOUT: Duration = Duration::from_secs(120);
const HEADERS: [(&str, &str); 4] = [
    ("Cache-Control", "no-store"),
    ("Referrer-Policy", "no-referrer"),
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "SAMEORIGIN"),
];

/// A request for the state of the database. It goes to the one thread that can tell, with a channel for the reply.
type StateRequest = Sender<Result<DatabaseState>>;

/// Listens on a port, or on a free one for 0. Returns the address to open, and the requests that the caller must answer.
pub fn start(
    context: CliContext,
    port: u16,
    admission: Admission,
) -> Result<(String, Receiver<StateRequest>)> {
    let listening = || format!("listen on 127.0.0.1:{port}");
    // The server does not tell which port it got.
    let address = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .and_then(|free| free.local_addr())
        .doing(listening)?;
    let url = format!("http://{address}/?token={}", admission.token);
    let (states, requests) = channel();
    let serve = move |request: &mut Request<Body>| match admission.refusal(request) {
        Some((status, reason)) => plain_text(status, reason),
        None => respond(&context, request, &states)
            .unwrap_or_else(|error| plain_text(status_of(&error), &error.to_string())),
    };
    let mut server = Server::new(serve)
        .with_global_timeout(IDLE_TIMEOUT)
        .with_max_concurrent_connections(MOST_CONNECTIONS)
        .bind(address);
    // Some machines have no IPv6.
    let second_address = (Ipv6Addr::LOCALHOST, address.port());
    if TcpListener::bind(second_address).is_ok() {
        server = server.bind(second_address);
    }
    server.spawn().doing(listening)?;
    Ok((url, requests))
}

fn processor_time_of_thread() -> Duration {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default()
}

fn respond(
    context: &CliContext,
    request: &Request<Body>,
    states: &Sender<StateRequest>,
) -> Result<Response<Body>> {
    let (started, used_before) = (Instant::now(), processor_time_of_thread());
    let reply = match parameter(request, "view").as_deref() {
        None => {
            let mut html = Vec::new();
            page::write_live(&mut html)?;
            return Ok(response(
                StatusCode::OK,
                "text/html; charset=utf-8",
                &[],
                html.into(),
            ));
        }
        Some("changes") => {
            let (reply, replied) = channel();
            _ = states.send(reply);
            let Ok(state) = replied.recv() else {
                refuse!("exp ui has ended")
            };
            Reply::json(&state?)?
        }
        Some(view) => {
            let question = parameter(request, "question").unwrap_or_else(|| "{}".into());
            answer_in_time(context, view, serde_json::from_str(&question)?)?
        }
    };
    Ok(match reply {
        Reply::Json(json) => {
            // The page asks less often for what costs more. The clock overstates that cost when the cores are busy, so it
            // is capped by this thread's processor time. That is doubled, because some views use a second thread.
            let used = processor_time_of_thread().saturating_sub(used_before);
            let cost = started.elapsed().min(2 * used).as_millis().to_string();
            response(
                StatusCode::OK,
                "application/json",
                &[("Exp-Cost-Ms", &cost)],
                json.into(),
            )
        }
        Reply::Download(file) => {
            let headers = [("Content-Disposition", "attachment")];
            response(
                StatusCode::OK,
                "application/octet-stream",
                &headers,
                Body::from_read(file),
            )
        }
    })
}

/// Answers a question on a connection of its own, so that a slow view holds up no other.
fn answer_in_time(context: &CliContext, view: &str, question: serde_json::Value) -> Result<Reply> {
    let (cancellation, (done, is_done)) = (Cancellation::default(), channel::<()>());
    let timer = cancellation.clone();
    thread::Builder::new()
        .spawn(move || {
            if is_done.recv_timeout(VIEW_TIMEOUT) == Err(RecvTimeoutError::Timeout) {
                timer.cancel();
            }
        })
        .doing(|| "start a thread".into())?;
    let started = Instant::now();
    let reply = cancellation.cover(|| {
        let source = Source {
            store: &context.store()?,
            medium: Medium::Live,
            exp: &context.exp(),
        };
        page::views::answer(source, view, question)
    });
    drop(done);
    if reply.is_err() && started.elapsed() >= VIEW_TIMEOUT {
        refuse!(
            "this took over {} s to read; the command line has no such limit",
            VIEW_TIMEOUT.as_secs()
        );
    }
    reply
}

fn status_of(error: &Error) -> StatusCode {
    match error {
        Error::ExperimentNotFound { .. } | Error::RunNotFound { .. } => StatusCode::NOT_FOUND,
        Error::Invalid { .. } => StatusCode::UNPROCESSABLE_ENTITY,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

fn plain_text(status: StatusCode, text: &str) -> Response<Body> {
    response(
        status,
        "text/plain; charset=utf-8",
        &[],
        format!("{text}\n").into(),
    )
}

fn response(
    status: StatusCode,
    kind: &str,
    headers: &[(&str, &str)],
    body: Body,
) -> Response<Body> {
    let start = Response::builder()
        .status(status)
        .header("Content-Type", kind);
    HEADERS
        .iter()
        .chain(headers)
        .fold(start, |response, &(name, value)| {
            response.header(name, value)
        })
        .body(body)
        .unwrap_or_default()
}
