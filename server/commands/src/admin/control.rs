//! Directives, clients, and the other things that an operator changes.

use std::time::Duration;

use super::{Refusal, Visit};
use crate::{BackupFacts, ConfigEntry, SeriesFacts, backups, check_backup_name, clients, config};

/// What the reference page says of a directive.
pub struct DirectiveFacts {
    pub name: &'static str,
    /// What it does, or why it does nothing.
    pub help: String,
    pub values: String,
    pub default: Vec<u8>,
    pub has_effect: bool,
    pub is_mutable: bool,
    pub is_secret: bool,
}

/// A connection, as `CLIENT LIST` knows it.
pub struct ClientFacts<'a> {
    pub id: u64,
    pub address: &'a str,
    pub local_address: &'a str,
    pub name: &'a str,
    pub user: &'a [u8],
    pub library_name: &'a str,
    pub library_version: &'a str,
    pub database: usize,
    pub protocol: u8,
    pub flags: String,
    pub age: Duration,
    pub idle: Duration,
    pub last_command: Option<&'static str>,
    pub commands_run: u64,
    pub subscriptions: usize,
    pub input_bytes: usize,
    pub output_bytes: usize,
    pub memory_bytes: usize,
    pub bytes_received: u64,
    pub bytes_sent: u64,
}

/// Is told the new primary's host and port, or why there is none.
pub type HandoverWitness = Box<dyn FnOnce(Result<(String, u16), HandoverFailure>)>;

pub struct HandoverFailure {
    pub cause: String,
    /// The successor has been told to take over, and may have.
    pub is_in_doubt: bool,
}

impl Visit<'_> {
    /// `CONFIG GET pattern ...`, without the secrets.
    pub fn config(&mut self, patterns: &[&[u8]]) -> Result<Vec<ConfigEntry>, Refusal> {
        self.permit(&[b"config", b"get", b"*"])?;
        let mut entries = config::matching(self.host, patterns);
        entries.retain(|entry| !self.host.is_secret_directive(entry.name.as_bytes()));
        Ok(entries)
    }

    /// Stands for `CONFIG GET`.
    pub fn directives(&mut self) -> Result<Vec<DirectiveFacts>, Refusal> {
        self.permit(&[b"config", b"get", b"*"])?;
        Ok(self.host.directives())
    }

    /// `CONFIG SET directive value ...`. Gives their values as they now stand, without the secrets.
    pub fn change_config(&mut self, changes: &[(String, String)]) -> Result<Vec<ConfigEntry>, Refusal> {
        let mut words: Vec<&[u8]> = vec![b"config", b"set"];
        if changes.is_empty() {
            return self.permit(&[b"config", b"set", b"", b""]).map(|_| Vec::new());
        }
        words.extend(changes.iter().flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]));
        self.run(&words)?.map_err(|cause| {
            // What is quoted first is the directive. A value may be quoted after it.
            let quoted = cause.split_once('\'').unwrap_or_default().1.to_ascii_lowercase();
            let is_blamed = |name: &&String| {
                quoted.starts_with(&format!("{}'", name.to_ascii_lowercase().as_bytes().escape_ascii()))
            };
            Refusal::Invalid { field: changes.iter().map(|(name, _)| name).rfind(is_blamed).cloned(), cause }
        })?;
        let mut entries = self.host.config_entries();
        entries.retain(|entry| {
            changes.iter().any(|(name, _)| name.eq_ignore_ascii_case(entry.name))
                && !self.host.is_secret_directive(entry.name.as_bytes())
        });
        Ok(entries)
    }

    /// `CLIENT LIST`, in order of id from after `after_id`, and how many there are in all.
    pub fn clients(&mut self, after_id: u64) -> Result<(impl Iterator<Item = ClientFacts<'_>>, usize), Refusal> {
        self.permit(&[b"client", b"list"])?;
        let connections = self.host.connections();
        let total = connections.len();
        let facts = connections.into_iter().filter_map(move |connection| {
            let session = connection.session.filter(|session| session.id > after_id)?;
            Some(ClientFacts {
                id: session.id,
                address: &session.peer.address,
                local_address: &session.peer.local_address,
                name: &session.name,
                user: &session.account.name,
                library_name: &session.library_name,
                library_version: &session.library_version,
                database: session.database,
                protocol: connection.protocol as u8,
                flags: clients::flags(session, &connection),
                age: connection.age,
                idle: connection.idle,
                last_command: session.last_command.map(|command| command.name),
                commands_run: session.commands_run,
                subscriptions: session.subscriptions.counts().iter().sum(),
                input_bytes: connection.input_bytes,
                output_bytes: connection.output_bytes,
                memory_bytes: connection.memory_bytes,
                bytes_received: connection.bytes_received,
                bytes_sent: connection.bytes_sent,
            })
        });
        Ok((facts, total))
    }

    /// `CLIENT KILL ID id`. Returns whether there was such a client.
    pub fn disconnect(&mut self, id: u64) -> Result<bool, Refusal> {
        Ok(self.run(&[b"client", b"kill", b"id", id.to_string().as_bytes()])?.is_ok_and(|count| count != "0"))
    }

    /// `SLOWLOG RESET`
    pub fn clear_slow_log(&mut self) -> Result<(), Refusal> {
        self.run(&[b"slowlog", b"reset"])?.map(drop).map_err(Refusal::Conflict)
    }

    /// `FAILOVER TIMEOUT ms [TO host port]`. If it succeeds, this server's ordinary clients are closed.
    pub fn switch_over(
        &mut self,
        target: Option<(String, u16)>,
        timeout_ms: u64,
        witness: HandoverWitness,
    ) -> Result<(), Refusal> {
        if self.host.cluster().is_some() {
            self.permit(&[b"failover"])?;
            let advice = "In a cluster, a switchover begins at the replica that is to lead: send it CLUSTER FAILOVER";
            return Err(Refusal::Conflict(advice.to_owned()));
        }
        let mut words = vec!["failover".to_owned(), "timeout".to_owned(), timeout_ms.to_string()];
        words.extend(target.into_iter().flat_map(|(host, port)| ["to".to_owned(), host, port.to_string()]));
        self.run(&Vec::from_iter(words.iter().map(String::as_bytes)))?.map_err(Refusal::Conflict)?;
        self.host.witness_handover(witness);
        Ok(())
    }

    /// `BACKUP CREATE [name]`
    pub fn create_backup(&mut self, name: Option<&str>) -> Result<BackupFacts, Refusal> {
        self.permit(&[b"backup", b"create"])?;
        let name = name.map(|name| check_backup_name(name.as_bytes())).transpose();
        self.host.order_backup(name.map_err(|cause| Refusal::invalid("name", cause))?).map_err(Refusal::Conflict)
    }

    /// `BACKUP LIST`, and what is known of the store.
    pub fn backups(&mut self) -> Result<(Vec<BackupFacts>, Option<SeriesFacts>), Refusal> {
        self.permit(&[b"backup", b"list"])?;
        Ok((backups::newest(self.host), self.host.backup_series()))
    }

    /// `BGSAVE SCHEDULE`. Returns whether it must wait for a rewrite of the AOF.
    pub fn save(&mut self) -> Result<bool, Refusal> {
        let must_wait = self.host.snapshot_in_progress().is_some();
        self.run(&[b"bgsave", b"schedule"])?.map(|_| must_wait).map_err(Refusal::Conflict)
    }
}
