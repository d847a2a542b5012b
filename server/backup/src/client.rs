//! Making a client for each kind of store, and the threads that it runs on.

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{env, io, iter};

use object_store::Error::Generic;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};
use reqwest::Url;
use tokio::runtime::{Builder, Runtime};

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

impl Patience {
    /// For a request with its body, which may be some megabytes.
    fn request_time(self) -> &'static str {
        ["30s", "2m"][self as usize]
    }

    /// A store that refuses connections is given up on after half a minute, and one that hangs after five.
    fn retries(self) -> RetryConfig {
        let backoff = BackoffConfig { max_backoff: Duration::from_secs(3), ..BackoffConfig::default() };
        RetryConfig {
            backoff,
            max_retries: [1, 20][self as usize],
            retry_timeout: Duration::from_secs([30, 300][self as usize]),
        }
    }
}

impl Location {
    pub fn connect(&self, patience: Patience) -> object_store::Result<Arc<dyn ObjectStore>> {
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with only a C compiler")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let scheme = self.url.split_once("://").unwrap_or_default().0;
        // The three builders have the same methods, and no trait.
        macro_rules! build {
            ($builder:ty, $prefix:literal, $endpoint_name:literal) => {{
                let mut builder = <$builder>::from_env().with_url(&self.url).with_retry(patience.retries());
                builder = builder.with_config("timeout".parse()?, patience.request_time());
                for (name, value) in self.settings($prefix, $endpoint_name) {
                    // The environment has other variables too.
                    let Ok(key) = name.to_lowercase().parse() else { continue };
                    check_setting(&name, &value).map_err(|cause| Generic { store: $prefix, source: cause.into() })?;
                    if value.starts_with("http://") {
                        builder = builder.with_config("allow_http".parse()?, "true");
                    }
                    builder = builder.with_config(key, value);
                }
                Arc::new(builder.build()?)
            }};
        }
        Ok(match scheme {
            "s3" => build!(AmazonS3Builder, "AWS_", "AWS_ENDPOINT_URL_S3"),
            "az" => build!(MicrosoftAzureBuilder, "AZURE_", "AZURE_ENDPOINT"),
            "gs" => build!(GoogleCloudStorageBuilder, "GOOGLE_", "GOOGLE_BASE_URL"),
            _ => Arc::new(LocalFileSystem::new().with_fsync(true).with_automatic_cleanup(true)),
        })
    }

    /// The environment's variables for one cloud, and then what takes their place.
    fn settings(&self, prefix: &str, endpoint_name: &str) -> Vec<(String, String)> {
        let variables =
            env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let endpoint = Some(self.endpoint.trim_end_matches('/')).filter(|endpoint| !endpoint.is_empty());
        let given =
            self.credentials.clone().into_iter().chain(endpoint.map(|it| (endpoint_name.to_owned(), it.to_owned())));
        let own = variables.chain(given).filter(|(name, _)| name.starts_with(prefix));
        own.map(|(name, value)| (name, value.trim().to_owned())).collect()
    }

    /// What follows the bucket, or the whole path of a folder.
    pub fn prefix(&self) -> &str {
        self.url.split_once("://").and_then(|(_, rest)| rest.split_once('/')).map_or("", |(_, path)| path)
    }
}

/// `object_store` panics when it cannot make a URL or a header of one of these.
fn check_setting(name: &str, value: &str) -> Result<(), String> {
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    let has_only = |marks: &str| value.chars().all(|letter| letter.is_ascii_alphanumeric() || marks.contains(letter));
    let (is_valid, kind) = if has(&["ENDPOINT", "BASE_URL", "AUTHORITY_HOST", "FULL_URI"]) {
        let host = value.strip_prefix("https://").or(value.strip_prefix("http://"));
        (host.is_some_and(|it| !it.starts_with('/')) && has_only(".-_:/[]") && Url::parse(value).is_ok(), "address")
    } else if has(&["REGION", "ACCOUNT_NAME", "TENANT"]) {
        (has_only(".-") && Url::parse(&format!("https://a.{value}.invalid")).is_ok(), "name")
    } else {
        (name.starts_with("GOOGLE_SERVICE_ACCOUNT") || !value.contains(char::is_control), "line of text")
    };
    if is_valid { Ok(()) } else { Err(format!("the value for {name} is no valid {kind}")) }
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
    let cause =
        cause[..cause.floor_char_boundary(MOST_CAUSE_BYTES)].trim_end_matches('.').replace(char::is_control, " ");
    if is_denied { format!("the store refuses the credentials: {cause}") } else { cause }
}
