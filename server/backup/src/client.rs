//! Making a client for each kind of store, and the threads that it runs on.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{env, io, iter};

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::{BackoffConfig, ClientConfigKey, ObjectStore, RetryConfig};
use tokio::runtime::{Builder, Runtime};

/// For a request with its body, which is a part or a segment of some megabytes.
const REQUEST_TIME: &str = "30s";
const MOST_CAUSE_BYTES: usize = 400;

static RUNTIME: LazyLock<io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).thread_name("backup").enable_all().build());

pub fn runtime() -> io::Result<&'static Runtime> {
    RUNTIME.as_ref().map_err(|error| io::Error::other(format!("cannot start a thread: {error}")))
}

/// Runs `job` on a thread that may wait.
pub fn spawn(job: impl FnOnce() + Send + 'static) -> io::Result<()> {
    runtime().map(|runtime| drop(runtime.spawn_blocking(job)))
}

/// Where a store is, and how to be let in. It is not `Debug`, because it holds keys.
#[derive(Clone, PartialEq)]
pub struct Location {
    pub url: String,
    /// Empty for the cloud's own.
    pub endpoint: String,
    /// By the names of the variables that they take the place of.
    pub credentials: BTreeMap<String, String>,
}

/// For how long a request that fails is tried again.
#[derive(Clone, Copy)]
pub enum Patience {
    /// The caller tries again itself, and shows the error meanwhile.
    Brief,
    /// A failure would waste all that has been transferred.
    Long,
}

impl Location {
    pub fn connect(&self, patience: Patience) -> object_store::Result<Arc<dyn ObjectStore>> {
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with only a C compiler")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let retry = RetryConfig {
            backoff: BackoffConfig { max_backoff: Duration::from_secs(3), ..BackoffConfig::default() },
            max_retries: if matches!(patience, Patience::Brief) { 1 } else { 20 },
            retry_timeout: Duration::from_secs(30),
        };
        let endpoint = Some(self.endpoint.trim_end_matches('/')).filter(|endpoint| !endpoint.is_empty());
        // The three builders have the same methods, and no trait.
        macro_rules! build {
            ($builder:ty, $prefix:literal, $endpoint_key:literal) => {{
                let mut builder = <$builder>::from_env().with_url(&self.url).with_retry(retry);
                let given = self.credentials.iter().filter(|(name, _)| name.starts_with($prefix));
                let given = given.map(|(name, value)| (name.to_lowercase(), value.as_str()));
                let own = [("timeout", Some(REQUEST_TIME)), ($endpoint_key, endpoint)];
                for (name, value) in given.chain(own.into_iter().filter_map(|(name, it)| Some((name.into(), it?)))) {
                    builder = builder.with_config(name.parse()?, value);
                }
                builder
            }};
        }
        let is_plain = |variable| {
            let endpoint = endpoint.map(str::to_owned).or_else(|| env::var(variable).ok());
            endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"))
        };
        Ok(match self.url.split_once("://").unwrap_or_default().0 {
            "s3" => {
                let mut builder = build!(AmazonS3Builder, "AWS_", "aws_endpoint_url_s3");
                if is_plain("AWS_ENDPOINT_URL") {
                    builder = builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp), "true");
                }
                Arc::new(builder.build()?)
            }
            "az" => {
                let mut builder = build!(MicrosoftAzureBuilder, "AZURE_", "azure_endpoint");
                if is_plain("AZURE_ENDPOINT") {
                    builder = builder.with_config(AzureConfigKey::Client(ClientConfigKey::AllowHttp), "true");
                }
                Arc::new(builder.build()?)
            }
            "gs" => Arc::new(build!(GoogleCloudStorageBuilder, "GOOGLE_", "google_base_url").build()?),
            _ => Arc::new(LocalFileSystem::new().with_fsync(true).with_automatic_cleanup(true)),
        })
    }

    /// What follows the bucket, or the whole path of a folder.
    pub fn prefix(&self) -> &str {
        self.url.split_once("://").and_then(|(_, rest)| rest.split_once('/')).map_or("", |(_, path)| path)
    }
}

/// One line. A store's own answer may quote the request with its token, so only its code and message are kept.
pub fn explain(error: &object_store::Error) -> String {
    let text = error.to_string();
    let element = |name| text.split_once(&format!("<{name}>"))?.1.split(['<', '\n']).next();
    let cause = match (element("Code"), iter::successors(error.source(), |&cause| cause.source()).last()) {
        (Some(code), _) => element("Message").map_or(code.to_owned(), |message| format!("{code}: {message}")),
        (None, Some(root)) => root.to_string(),
        (None, None) => text.clone(),
    };
    let is_denied = matches!(error, object_store::Error::PermissionDenied { .. })
        || ["401 Unauthorized", "403 Forbidden"].iter().any(|status| text.contains(status));
    let cause = cause[..cause.floor_char_boundary(MOST_CAUSE_BYTES)].replace(char::is_control, " ");
    if is_denied { format!("the store refuses the credentials: {cause}") } else { cause }
}
