//! The command line and its defaults.

use std::env;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};

use crate::parts::Part;

const USUAL_PEERS: [&str; 2] = ["valkey-server", "redis-server"];

/// Measures keelkv beside Redis and Valkey, and prints Markdown tables.
///
/// Starts every server itself, on a free loopback port. Run nothing else on the machine meanwhile.
#[derive(Parser)]
#[command(version)]
pub struct Options {
    /// What to measure [default: all]
    parts: Vec<Part>,

    /// The server to measure [default: keelkv, beside this program]
    #[arg(long, value_name = "PATH")]
    server: Option<PathBuf>,

    /// A server to compare it with; may be repeated [default: valkey-server and redis-server, from PATH]
    #[arg(long = "peer", value_name = "PATH")]
    peers: Vec<PathBuf>,

    /// How many times each speed row is measured [default: 3, or 1 with --quick]
    #[arg(long, value_name = "N")]
    rounds: Option<NonZeroU64>,

    /// Run only the rows that have this in their name, in any letter case
    #[arg(long, value_name = "WORD")]
    pub only: Option<String>,

    /// Shrink everything to a smoke test
    #[arg(long)]
    pub quick: bool,
}

impl Options {
    pub fn parts(&self) -> &[Part] {
        if self.parts.is_empty() { Part::value_variants() } else { &self.parts }
    }

    pub fn rounds(&self) -> u64 {
        self.rounds.map_or(if self.quick { 1 } else { 3 }, NonZeroU64::get)
    }

    pub fn server(&self) -> Result<PathBuf> {
        if let Some(path) = &self.server {
            return Ok(path.clone());
        }
        let path = env::current_exe()?.with_file_name("keelkv");
        ensure!(path.is_file(), "there is no {}: run `cargo build --release`, or give --server", path.display());
        Ok(path)
    }

    pub fn peers(&self) -> Result<Vec<PathBuf>> {
        if !self.peers.is_empty() {
            return Ok(self.peers.clone());
        }
        let found: Vec<_> = USUAL_PEERS.into_iter().filter_map(find_on_path).collect();
        ensure!(!found.is_empty(), "neither {} is on PATH: install one, or give --peer", USUAL_PEERS.join(" nor "));
        Ok(found)
    }
}

fn find_on_path(name: impl AsRef<Path>) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(&name)).find(|path| path.is_file())
}
