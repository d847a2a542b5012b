//! What new connections are served with, kept in step with its files.
//!
//! Files are compared by content and opened by name each time, so it does not matter how they were replaced: in place,
//! by a rename, or by swapping a link to their folder as Kubernetes does.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustls::{ClientConfig, ServerConfig};

use super::recipe::{Built, Fingerprint, Recipe};
use crate::Error;
use crate::log::Log;
use keelkv_config::Config;

pub struct Credentials {
    recipe: Arc<Recipe>,
    current: Built,
    /// Of the files as they were last read, good or bad, so that each change is reported once.
    seen: Seen,
    checked_at: Instant,
    /// On a thread, since a disk can stall.
    check: Option<JoinHandle<Option<Change>>>,
}

/// Or why the files could not be read.
type Seen = Result<Fingerprint, String>;

struct Change {
    seen: Seen,
    outcome: Result<Built, String>,
}

impl Credentials {
    /// `None` while TLS is off.
    pub fn load(config: &Config) -> Result<Option<Self>, Error> {
        let load = || -> Result<Self, String> {
            let recipe = Arc::new(Recipe::new(config)?);
            let files = recipe.read()?;
            let (current, seen) = (recipe.build(&files)?, Ok(files.fingerprint()));
            Ok(Self { recipe, current, seen, checked_at: Instant::now(), check: None })
        };
        config.has_tls().then(load).transpose().map_err(io::Error::other).map_err(Error::trying_to("set up TLS"))
    }

    pub fn current(&self) -> Arc<ServerConfig> {
        Arc::clone(&self.current.for_clients)
    }

    pub fn for_servers(&self) -> Option<Arc<ClientConfig>> {
        self.current.for_servers.clone()
    }

    /// For moving keys to another node, which either `tls-replication` or `tls-cluster` encrypts.
    pub fn for_keys(&self) -> Option<Arc<ClientConfig>> {
        self.for_servers().or_else(|| self.for_bus().map(|(_, outgoing)| outgoing))
    }

    pub fn for_bus(&self) -> Option<(Arc<ServerConfig>, Arc<ClientConfig>)> {
        self.current.for_bus.clone()
    }

    pub fn for_admin(&self) -> Option<Arc<ServerConfig>> {
        self.current.for_admin.clone()
    }

    /// Call this each tick.
    pub fn refresh(&mut self, now: Instant, config: &Config, log: &Log) {
        let finished = self.check.take_if(|check| check.is_finished());
        if let Some(Change { seen, outcome }) = finished.and_then(|check| check.join().ok().flatten()) {
            self.seen = seen;
            match outcome {
                Ok(current) => {
                    self.current = current;
                    log.notice("The TLS files have changed, and new connections use them");
                }
                Err(cause) => log.warning(format_args!("Cannot reload the TLS files, so the old ones stay: {cause}")),
            }
        }
        let interval = Duration::from_secs(config.tls_auto_reload_interval);
        if self.check.is_none() && !interval.is_zero() && now - self.checked_at >= interval {
            self.checked_at = now;
            let (recipe, seen) = (Arc::clone(&self.recipe), self.seen.clone());
            let check = thread::Builder::new().name("tls-reload".to_owned()).spawn(move || find_change(&recipe, &seen));
            self.check =
                check.inspect_err(|error| log.warning(format_args!("Cannot check the TLS files: {error}"))).ok();
        }
    }
}

fn find_change(recipe: &Recipe, earlier: &Seen) -> Option<Change> {
    let files = recipe.read();
    let seen = files.as_ref().map(|files| files.fingerprint()).map_err(String::clone);
    (seen != *earlier).then(|| Change { seen, outcome: files.and_then(|files| recipe.build(&files)) })
}
