//! The syntaxes of the directives for backups and restores, and what they need of each other.

use std::collections::BTreeMap;

use jiff::Timestamp;
use keelkv_commands::check_backup_name;

use super::Config;
use super::directive::Directive;
use super::structured::{Checked, require};
use super::syntax::{Cause, Syntax, as_text};

/// Those that give keys, or say whose they are. Others could name any file or address, and are for the environment.
pub const CREDENTIAL_NAMES: [&str; 11] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AWS_REGION",
    "GOOGLE_SERVICE_ACCOUNT_KEY",
    "AZURE_STORAGE_ACCOUNT_NAME",
    "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_SAS_TOKEN",
    "AZURE_CLIENT_ID",
    "AZURE_CLIENT_SECRET",
    "AZURE_TENANT_ID",
];

/// A series has folders of these names, which is how it is told from a store of several.
const FOLDER_NAMES: [&str; 3] = ["backups", "log", "snapshots"];
const MOST_URL_BYTES: usize = 768;

pub const STORE_URL: Checked =
    Checked::word("`file:///PATH`, or `s3://`, `gs://` or `az://` and `BUCKET/PATH`", |url| {
        let (scheme, rest) = url[0].split_once("://").unwrap_or_default();
        let (bucket, path) = rest.split_once('/').unwrap_or((rest, ""));
        match scheme {
            _ if url[0].is_empty() => return Ok(()),
            "file" => {
                require(bucket.is_empty() && !path.is_empty(), "a folder's URL is file:// and its absolute path")?
            }
            "s3" | "gs" | "az" => {
                let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
                require(
                    !bucket.is_empty() && bucket.bytes().all(is_plain),
                    "the URL must name a bucket, with no key or port",
                )?;
            }
            _ => return Err("the URL must begin with file://, s3://, gs:// or az://".into()),
        }
        let mut folders = path.trim_end_matches('/').split_terminator('/');
        require(folders.all(|folder| !["", ".", ".."].contains(&folder)), "the URL's path has '//', '.' or '..'")?;
        require(
            !path.contains(|letter: char| letter.is_control() || "?#".contains(letter)),
            "the URL has '?', '#' or a control character",
        )?;
        require(url[0].len() <= MOST_URL_BYTES, "the URL is longer than 768 bytes")
    });

pub const ENDPOINT: Checked = Checked::word("an `https://` or `http://` URL", |url| {
    let host = url[0].strip_prefix("https://").or(url[0].strip_prefix("http://"));
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:/[]".contains(&byte);
    let is_valid =
        host.is_some_and(|host| !host.is_empty() && !host.starts_with(['/', ':']) && host.bytes().all(is_plain));
    require(is_valid || url[0].is_empty(), "argument must be https://HOST[:PORT] or http://HOST[:PORT], with no key")
});

const NAME_VALUES: &str = "letters, digits, `.`, `_` and `-`";

pub const NAME: Checked =
    Checked::word(NAME_VALUES, |name| if name[0].is_empty() { Ok(()) } else { check_name(name[0]) });

pub const SERIES_NAME: Checked =
    Checked::word(NAME_VALUES, |name| if name[0].is_empty() { Ok(()) } else { check_series_name(name[0]) });

fn check_name(name: &str) -> Result<(), Cause> {
    check_backup_name(name.as_bytes()).map(drop).map_err(Cause::from)
}

pub fn check_series_name(name: &str) -> Result<(), Cause> {
    check_name(name).and(require(!FOLDER_NAMES.contains(&name), "a series cannot be named backups, log or snapshots"))
}

pub fn names_folder(url: &[u8]) -> bool {
    url.starts_with(b"file:")
}

pub struct Credentials;

impl Syntax for Credentials {
    type Value = BTreeMap<String, String>;

    fn parse(&self, text: &[u8], _: &Self::Value) -> Result<Self::Value, Cause> {
        let given: Self::Value = serde_json::from_slice(if text.is_empty() { b"{}" } else { text })
            .map_err(|_| "argument must be a JSON object of strings")?;
        if !given.keys().all(|name| CREDENTIAL_NAMES.contains(&name.as_str())) {
            return Err(format!("each name must be one of {}", CREDENTIAL_NAMES.join(", ")).into());
        }
        // What `echo` and editors add.
        let trim = |value: &str| value.trim_start_matches('\u{feff}').trim().to_owned();
        let given: Self::Value = given.into_iter().map(|(name, value)| (name, trim(&value))).collect();
        // All but Google's go into a header or a URL.
        let mut words = given.iter().filter(|(name, _)| !name.starts_with("GOOGLE_")).map(|(_, value)| value);
        let is_plain = |word: &String| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic());
        require(words.all(is_plain), "a value is empty, or has white space or a letter that is not ASCII")
            .map(|()| given)
    }

    fn format(&self, value: &Self::Value) -> Vec<u8> {
        if value.is_empty() { Vec::new() } else { serde_json::to_vec(value).expect("JSON can be written") }
    }

    fn describe(&self) -> String {
        "a JSON object".into()
    }
}

pub struct Moment;

impl Syntax for Moment {
    type Value = Option<Timestamp>;

    fn parse(&self, text: &[u8], _: &Self::Value) -> Result<Self::Value, Cause> {
        let parse = |text: &str| {
            text.parse().map_err(|_| "argument must be a time with its offset, like 2026-01-31T09:30:00Z".into())
        };
        Some(as_text(text)?).filter(|text| !text.is_empty()).map(parse).transpose()
    }

    fn format(&self, value: &Self::Value) -> Vec<u8> {
        value.map(|time| time.to_string()).unwrap_or_default().into()
    }

    fn describe(&self) -> String {
        "an RFC 3339 time".into()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RestoredDeadlines {
    #[default]
    Keep,
    Shift,
}

impl RestoredDeadlines {
    pub(crate) const NAMES: [(&str, Self); 2] = [("keep", Self::Keep), ("shift", Self::Shift)];
}

fn restore_directives() -> impl Iterator<Item = &'static Directive> {
    Directive::all().filter(|directive| directive.name.starts_with("restore-"))
}

impl Config {
    /// A directive that would have no effect, and why.
    pub fn check_backups(&self) -> Result<(), (&'static str, &'static str)> {
        let defaults = Self::default();
        let is_given = |directive: &&Directive| directive.value(self) != directive.value(&defaults);
        // An empty variable in a script must not start an empty server, or restore another moment.
        let is_blank =
            |name| self.is_set(name) && Directive::named(name.as_bytes()).is_some_and(|it| it.value(self).is_empty());
        match restore_directives().find(is_given) {
            _ if self.backup_continuous && self.backup_url.is_empty() => {
                Err(("backup-continuous", "it needs backup-url"))
            }
            // Each shard would draw a name of its own, and no restore would find them all.
            _ if self.cluster_enabled && !self.backup_url.is_empty() && self.backup_series.is_empty() => {
                Err(("backup-url", "in cluster mode it needs backup-series, the same on every node"))
            }
            // That is how a cluster's series is told from a store that has a series of that name.
            _ if self.backup_shard == "shards" => Err(("backup-shard", "a shard cannot be named shards")),
            _ if !self.cluster_enabled && !self.backup_shard.is_empty() => {
                Err(("backup-shard", "it needs cluster-enabled"))
            }
            _ if !self.cluster_enabled && !self.restore_shard.is_empty() => {
                Err(("restore-shard", "it needs cluster-enabled"))
            }
            _ if let Some(name) = ["restore-from", "restore-time", "restore-backup", "restore-shard"]
                .into_iter()
                .find(|&it| is_blank(it)) =>
            {
                Err((name, "it is empty"))
            }
            Some(directive) if self.restore_from.is_empty() => Err((directive.name, "it needs restore-from")),
            _ => Ok(()),
        }
    }

    /// A restore is for one start, so `CONFIG REWRITE` must not keep it.
    pub fn forget_restore(&mut self) {
        for directive in restore_directives() {
            directive.set(self, directive.default.as_bytes()).expect("a default is valid");
            self.ledger.given.remove(directive.name);
        }
    }
}
