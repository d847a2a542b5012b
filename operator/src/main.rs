//! The Kubernetes operator.
//!
//! Every replica routes: it keeps each primary's Service on the pod that Sentinel names. The leader also reconciles.

#![forbid(unsafe_code)]

mod backups;
mod certificates;
mod cluster;
mod conditions;
mod controller;
#[cfg(test)]
mod fixtures;
mod instance;
mod leadership;
mod manifests;
mod metrics;
mod options;
mod plan;
mod probes;
mod quantity;
mod reconcile;
mod resource;
mod routing;
mod servers;
mod telemetry;

use std::error::Error;
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use clap::Parser;
use cluster::Cluster;
use leadership::Candidate;
use metrics::Metrics;
use options::Options;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

/// What every task shares.
pub struct Operator {
    pub options: Options,
    pub cluster: Cluster,
    pub metrics: Arc<Metrics>,
}

fn main() -> ExitCode {
    let options = Options::parse();
    if let Some(seconds) = options.sleep {
        thread::sleep(Duration::from_secs(seconds));
        return ExitCode::SUCCESS;
    }
    _ = certificates::cryptography().install_default();
    let _telemetry = telemetry::start(&options);
    // A reconcile has a connection to each member, and container runtimes start with as few as 1,024 files.
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    match run(options) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::FAILURE
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn run(options: Options) -> Result<(), Box<dyn Error>> {
    let client = kube::Client::try_default().await.map_err(|error| format!("Cannot find a cluster: {error}"))?;
    let metrics = Arc::new(Metrics::default());
    let cluster = Cluster::new(client, &options.identity, Arc::clone(&metrics));
    if options.install_crds {
        for definition in resource::definitions() {
            cluster.install_definition(&definition).await?;
        }
        return Ok(());
    }
    tracing::info!("keelkv-operator {} is starting", env!("CARGO_PKG_VERSION"));
    let operator = Arc::new(Operator { options, cluster, metrics });
    let candidate = Candidate::new(&operator);
    let (mut terminated, mut interrupted) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let reconciling = async { _ = tokio::join!(controller::run(&operator), backups::run(&operator)) };
    let outcome = tokio::select! {
        error = probes::serve(&operator) => Err(format!("Cannot serve probes: {error}").into()),
        () = routing::run(&operator) => Err("The watch on Services has ended".into()),
        // A reconcile that is under way must not outlast the lease, and ending the process is the surest way.
        () = candidate.lead(reconciling) => Err("This replica is no longer the leader".into()),
        _ = terminated.recv() => Ok(()),
        _ = interrupted.recv() => Ok(()),
    };
    candidate.resign().await;
    outcome
}
