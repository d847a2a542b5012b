//! The command line.

use clap::builder::ArgPredicate;
use clap::{Parser, ValueEnum};

/// Runs keelkv on Kubernetes, from KeelKV resources.
///
/// It finds the cluster as kubectl does. OTEL_EXPORTER_OTLP_ENDPOINT turns on traces.
#[derive(Clone, Parser)]
#[command(version)]
pub struct Options {
    /// The image of instances that name none
    #[arg(
        long,
        env = "KEELKV_IMAGE",
        required_unless_present_any = ["install_crds", "sleep"],
        default_value_if("install_crds", "true", ""),
        default_value_if("sleep", ArgPredicate::IsPresent, ""),
        required = false
    )]
    pub image: String,
    /// Their pull policy
    #[arg(long, env = "KEELKV_IMAGE_PULL_POLICY", default_value = "IfNotPresent")]
    pub image_pull_policy: String,
    /// The names of their pull secrets
    #[arg(long, env = "KEELKV_IMAGE_PULL_SECRETS", value_delimiter = ',')]
    image_pull_secrets: Vec<String>,
    /// The namespaces to watch [default: all]
    #[arg(long, env = "KEELKV_NAMESPACES", value_delimiter = ',')]
    namespaces: Vec<String>,
    /// What the cluster's DNS names end in
    #[arg(long, env = "KEELKV_CLUSTER_DOMAIN", default_value = "cluster.local")]
    pub cluster_domain: String,
    /// For /healthz, /readyz and /metrics
    #[arg(long, env = "KEELKV_PORT", default_value_t = 8080)]
    pub port: u16,
    /// The Lease that its replicas elect a leader with
    #[arg(long, env = "KEELKV_LEASE_NAME", default_value = "keelkv-operator")]
    pub lease_name: String,
    /// The namespace of that, and of its own pods
    #[arg(long, env = "POD_NAMESPACE", default_value = "default")]
    pub lease_namespace: String,
    /// This replica's name, which no other may have
    #[arg(long, env = "POD_NAME", default_value_t = format!("keelkv-operator-{}", std::process::id()), hide_default_value = true)]
    pub identity: String,
    /// The least important messages that are logged: error, warn, info or debug
    #[arg(long, env = "KEELKV_LOG_LEVEL", default_value = "info")]
    pub log_level: tracing::Level,
    /// The form of each line of the log
    #[arg(long, env = "KEELKV_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// Create or upgrade the CRDs, and exit
    #[arg(long)]
    pub install_crds: bool,
    /// Wait this long, and exit. Proxies' pods run it before they stop, since the image has no shell
    #[arg(long, value_name = "SECONDS")]
    pub sleep: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl Options {
    pub fn image_pull_secrets(&self) -> impl Iterator<Item = &str> {
        names(&self.image_pull_secrets)
    }

    /// What to watch. `None` is every namespace.
    pub fn scopes(&self) -> Vec<Option<&str>> {
        let mut scopes: Vec<_> = names(&self.namespaces).map(Some).collect();
        scopes.sort_unstable();
        scopes.dedup();
        if scopes.is_empty() { vec![None] } else { scopes }
    }
}

/// An empty variable gives one empty name.
fn names(list: &[String]) -> impl Iterator<Item = &str> {
    list.iter().map(|name| name.trim()).filter(|name| !name.is_empty())
}
