//! Posting a signal's messages to its collector.
//!
//! `opentelemetry-otlp` sends only what the SDK has gathered, which cannot be a histogram kept elsewhere, and it hides
//! why a request has failed.

use std::error::Error;
use std::fmt::Display;
use std::iter;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use prost::Message;
use reqwest::blocking::Client;
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::redirect::Policy;
use reqwest::{Certificate, Identity, Url};

use super::environment::{Signal, Target};
use crate::Node;

/// The statuses that OTLP says are worth another try.
const PASSING_STATUSES: [u16; 4] = [429, 502, 503, 504];
const MOST_RETRIES: u32 = 4;
/// It doubles each time, and up to half of it is taken off by chance.
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(500);

pub struct Collector {
    /// The URL with no password or query, for the log.
    pub address: String,
    pub node: Arc<dyn Node>,
    signal: Signal,
    url: Url,
    client: Client,
    /// For a message, with all of its tries.
    timeout: Duration,
    /// The last message was dropped.
    is_failing: AtomicBool,
    may_retry: (Mutex<bool>, Condvar),
}

struct Failure {
    cause: String,
    /// The least time to wait, if another try can help.
    retry_after: Option<Duration>,
}

impl Collector {
    pub fn new(signal: Signal, target: Target, node: &Arc<dyn Node>) -> Result<Self, String> {
        let (url, timeout) = (target.url.clone(), target.timeout);
        let client = client(target).map_err(|error| format!("cannot set up HTTP and TLS: {}", causes(&*error)))?;
        let address = format!("{}{}", url.origin().ascii_serialization(), url.path());
        let (is_failing, may_retry) = (AtomicBool::new(false), (Mutex::new(true), Condvar::new()));
        Ok(Self { address, node: Arc::clone(node), signal, url, client, timeout, is_failing, may_retry })
    }

    /// Waits until it is taken or dropped. After one has been dropped, each gets a single try until one is taken.
    pub fn send(&self, message: &impl Message) {
        let (body, deadline) = (message.encode_to_vec(), Instant::now() + self.timeout);
        let retries = if self.is_failing.load(Relaxed) { 0 } else { MOST_RETRIES };
        let mut backoffs = (0..retries).map(|retry| FIRST_RETRY_DELAY * (1 << retry));
        let time_left = || deadline.saturating_duration_since(Instant::now());
        while let Err(Failure { cause, retry_after }) = self.post(&body, time_left()) {
            let backoff = backoffs.next().map(|backoff| backoff.mul_f64(1.0 - fastrand::f64() / 2.0));
            let delay = retry_after.zip(backoff).map(|(asked, backoff)| asked.max(backoff));
            if !delay.is_some_and(|delay| delay < time_left() && self.pause(delay)) {
                return self.fail(cause);
            }
        }
        if self.is_failing.swap(false, Relaxed) {
            self.node.inform(&format!("OpenTelemetry: {} takes {} again", self.address, self.signal));
        }
    }

    fn post(&self, body: &[u8], timeout: Duration) -> Result<(), Failure> {
        let request = self.client.post(self.url.clone()).header(CONTENT_TYPE, "application/x-protobuf");
        let response = request.timeout(timeout).body(body.to_vec()).send();
        let response = response
            .map_err(|error| Failure { cause: causes(&error.without_url()), retry_after: Some(Duration::ZERO) })?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        let seconds = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        let retry_after =
            PASSING_STATUSES.contains(&status.as_u16()).then(|| Duration::from_secs(seconds.unwrap_or(0)));
        Err(Failure { cause: format!("it answers {status}"), retry_after })
    }

    /// Returns whether to try again.
    fn pause(&self, delay: Duration) -> bool {
        let (may_retry, change) = &self.may_retry;
        let may_retry = may_retry.lock().unwrap_or_else(PoisonError::into_inner);
        *change.wait_timeout_while(may_retry, delay, |may_retry| *may_retry).unwrap_or_else(PoisonError::into_inner).0
    }

    /// So that a dead collector does not hold up a shutdown.
    pub fn stop_retrying(&self) {
        *self.may_retry.0.lock().unwrap_or_else(PoisonError::into_inner) = false;
        self.may_retry.1.notify_all();
    }

    /// Logs only the first of a run of failures.
    pub fn fail(&self, cause: impl Display) {
        if !self.is_failing.swap(true, Relaxed) {
            self.node.warn(&format!("OpenTelemetry: cannot send {} to {}: {cause}", self.signal, self.address));
        }
    }
}

fn client(target: Target) -> Result<Client, Box<dyn Error>> {
    // It fails only if it has been done already.
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with only a C compiler")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let mut builder = Client::builder()
        .user_agent(format!("keelkv/{}", keelkv_commands::VERSION))
        .default_headers(target.headers)
        // The headers' secrets are for this collector alone.
        .redirect(Policy::none());
    if let Some(pem) = target.authorities_pem {
        let authorities = Certificate::from_pem_bundle(&pem)?;
        if authorities.is_empty() {
            return Err("the file of authorities has no certificate in PEM".into());
        }
        builder = builder.tls_certs_only(authorities);
    } else if target.url.scheme() == "http" {
        // Or a container that has none of the system's could not send at all.
        builder = builder.tls_certs_only([]);
    }
    if let Some(pem) = target.identity_pem {
        builder = builder.identity(Identity::from_pem(&pem)?);
    }
    Ok(builder.build()?)
}

fn causes(error: &(dyn Error + 'static)) -> String {
    iter::successors(Some(error), |&error| error.source()).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
