//! Posting a signal's messages to its collector.
//!
//! `opentelemetry-otlp` sends only what the SDK has gathered, which cannot be a histogram kept elsewhere, and it hides
//! why a request has failed.

use std::error::Error;
use std::fmt::Display;
use std::iter;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use prost::Message;
use reqwest::blocking::Client;
use reqwest::header::CONTENT_TYPE;
use reqwest::redirect::Policy;
use reqwest::{Certificate, Identity, Url};

use super::environment::{Signal, Target};
use crate::Node;

pub struct Collector {
    /// The URL with no password or query, for the log.
    pub address: String,
    pub node: Arc<dyn Node>,
    signal: Signal,
    url: Url,
    client: Client,
    is_failing: AtomicBool,
}

impl Collector {
    pub fn new(signal: Signal, target: Target, node: &Arc<dyn Node>) -> Result<Self, String> {
        let url = target.url.clone();
        let client = client(target).map_err(|error| format!("cannot set up HTTP and TLS: {}", causes(&*error)))?;
        let address = format!("{}{}", url.origin().ascii_serialization(), url.path());
        Ok(Self { address, node: Arc::clone(node), signal, url, client, is_failing: AtomicBool::new(false) })
    }

    /// Waits for the answer. A message that is not taken is dropped.
    pub fn send(&self, message: &impl Message) {
        let request = self.client.post(self.url.clone()).header(CONTENT_TYPE, "application/x-protobuf");
        match request.body(message.encode_to_vec()).send().map(|response| response.status()) {
            Ok(status) if status.is_success() => {
                if self.is_failing.swap(false, Relaxed) {
                    self.node.inform(&format!("OpenTelemetry: {} takes {} again", self.address, self.signal));
                }
            }
            Ok(status) => self.fail(format_args!("it answers {status}")),
            Err(error) => self.fail(causes(&error.without_url())),
        }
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
        .timeout(target.timeout)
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
