//! Putting a changed configuration into effect.

use keelkv_commands::Settings;
use keelkv_config::{Config, SetError};

use crate::host::Node;
use crate::tls::Credentials;
use crate::{process, settings};

impl Node {
    /// `names` are of the directives that have been given or taken away. If it fails, nothing has changed.
    pub fn adopt_config(&mut self, mut new: Config, names: &[&[u8]]) -> Result<Settings, String> {
        let credentials = self.reload_credentials(names, &new).map_err(|error| error.to_string())?;
        let applied = self.apply(&new);
        if applied.is_ok() && (credentials.is_some() || !new.has_tls()) {
            self.listeners.credentials = credentials;
        }
        // A change that fails may have closed sockets and opened them again.
        self.keep_companion_current();
        applied.map_err(|error| error.to_string())?;
        self.log.follow(&new);
        self.log.report(new.take_notices());
        self.client_memory_limit_bytes = settings::client_memory_limit_bytes(&new);
        self.config = new;
        self.reconfigure_cluster();
        self.storage.is_due = true;
        self.guard_memory();
        Ok(settings::for_commands(&self.config))
    }

    /// Setting any TLS directive reads the files again, even if its value is the same.
    fn reload_credentials(&self, names: &[&[u8]], new: &Config) -> Result<Option<Credentials>, SetError> {
        let mut names = names.iter().map(|name| String::from_utf8_lossy(name).to_lowercase());
        let Some(name) = names.find(|name| name.starts_with("tls-") || name == "admin-tls") else { return Ok(None) };
        Credentials::load(new).map_err(|error| {
            self.log.warning(error);
            SetError::failed(&name, "Unable to update TLS configuration. Check server logs.")
        })
    }

    /// Makes the changes that the system can refuse, or none of them.
    fn apply(&mut self, new: &Config) -> Result<(), SetError> {
        new.check_backups().and(new.check_cluster()).map_err(|(name, cause)| SetError::failed(name, cause))?;
        let allowed = process::make_room_for_clients(new);
        if allowed < new.maxclients {
            let cause = format!(
                "The operating system is not able to handle the specified number of clients, try with {allowed}"
            );
            return Err(SetError::failed("maxclients", cause));
        }
        if new.dir != self.config.dir {
            if self.storage.is_loading() || self.storage.has_aof() {
                return Err(SetError::failed("dir", "it can't change while data is loading or the AOF is in use"));
            }
            std::env::set_current_dir(&new.dir).map_err(|error| SetError::failed("dir", error))?;
        }
        if let Err((name, error)) = self.listeners.rebind_tcp(&self.config, new, self.poll.registry(), &self.log) {
            self.log.warning(error);
            _ = std::env::set_current_dir(&self.config.dir);
            if let Err((_, error)) = self.listeners.rebind_tcp(new, &self.config, self.poll.registry(), &self.log) {
                self.log.warning(error);
            }
            let cause =
                if name == "bind" { "Failed to bind to specified addresses." } else { "Unable to listen on this port" };
            return Err(SetError::failed(name, cause));
        }
        Ok(())
    }
}
