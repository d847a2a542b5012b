//! A Sentinel's options, which the configuration file and `SENTINEL` set alike.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt;

use keelkv_topology::sentinel::{Address, Rules, WatchRecord};

pub(super) const MOST_WATCHES: usize = 1024;
pub(super) const MOST_WORD_BYTES: usize = 4096;
const MOST_RENAMES: usize = 64;

#[derive(Clone, PartialEq)]
pub struct Setup {
    /// Empty for the address that each connection leaves from.
    pub announce_ip: String,
    /// 0 for the port that it listens on.
    pub announce_port: u16,
    pub resolves_names: bool,
    pub announces_names: bool,
    pub denies_script_changes: bool,
    /// For other Sentinels.
    pub credentials: Credentials,
    pub extras: BTreeMap<String, Extras>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Credentials {
    pub user: String,
    pub password: String,
}

/// The options of one primary that no decision depends on. Empty is none.
#[derive(Clone, Default, PartialEq)]
pub struct Extras {
    pub credentials: Credentials,
    pub notification_script: String,
    pub reconfig_script: String,
    /// What its servers call commands, by their usual names in upper case.
    pub renames: BTreeMap<String, String>,
}

pub(super) enum Mistake {
    UnknownOption,
    BadValue,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            announce_ip: String::new(),
            announce_port: 0,
            resolves_names: false,
            announces_names: false,
            denies_script_changes: true,
            credentials: Credentials::default(),
            extras: BTreeMap::new(),
        }
    }
}

impl Setup {
    pub fn accepts(&self, address: &Address) -> bool {
        self.resolves_names || address.host.parse::<IpAddr>().is_ok()
    }

    /// Those of `SENTINEL CONFIG`.
    pub(super) fn options(&self) -> [(&'static str, String); 6] {
        [
            ("resolve-hostnames", yes_or_no(self.resolves_names)),
            ("announce-hostnames", yes_or_no(self.announces_names)),
            ("announce-ip", self.announce_ip.clone()),
            ("announce-port", self.announce_port.to_string()),
            ("sentinel-user", self.credentials.user.clone()),
            ("sentinel-pass", self.credentials.password.clone()),
        ]
    }

    pub(super) fn set(&mut self, option: &str, value: &str) -> Result<(), Mistake> {
        match option {
            "resolve-hostnames" => self.resolves_names = flag(value)?,
            "announce-hostnames" => self.announces_names = flag(value)?,
            "announce-ip" if value.is_empty() || Address::parse(value, "1").is_ok() => self.announce_ip = value.into(),
            "announce-ip" => return Err(Mistake::BadValue),
            "announce-port" => self.announce_port = value.parse().map_err(|_| Mistake::BadValue)?,
            "sentinel-user" => self.credentials.user = value.to_owned(),
            "sentinel-pass" => self.credentials.password = value.to_owned(),
            _ => return Err(Mistake::UnknownOption),
        }
        Ok(())
    }

    /// `name host port quorum`
    pub(super) fn new_watch(
        &self,
        [name, host, port, quorum]: [&str; 4],
        rules: Rules,
    ) -> Result<WatchRecord, &'static str> {
        let quorum = count(quorum, 1).map_err(|_| "Quorum must be 1 or greater.")?;
        port.parse::<u16>().ok().filter(|&port| port != 0).ok_or("Invalid port number.")?;
        let primary = Address::parse(host, port).map_err(|_| "Invalid IP address or hostname specified")?;
        if name.is_empty() || name.contains([' ', ',']) {
            return Err("Invalid name: hellos and events cannot carry a space or a comma");
        } else if self.extras.contains_key(name) {
            return Err("Duplicate master name.");
        } else if self.extras.len() >= MOST_WATCHES {
            return Err("A Sentinel watches at most 1024 primaries");
        }
        Ok(WatchRecord { name: name.to_owned(), primary, rules: Rules { quorum, ..rules }, ..WatchRecord::default() })
    }
}

/// An option of `SENTINEL SET`.
pub(super) fn set_for_watch(
    rules: &mut Rules,
    extras: &mut Extras,
    option: &str,
    values: &[&str],
) -> Result<(), Mistake> {
    match (option, values) {
        ("down-after-milliseconds", [value]) => rules.down_after_ms = count(value, 1)?,
        ("failover-timeout", [value]) => rules.failover_timeout_ms = count(value, 1)?,
        ("parallel-syncs", [value]) => rules.parallel_syncs = count(value, 1)?,
        ("quorum", [value]) => rules.quorum = count(value, 1)?,
        ("master-reboot-down-after-period" | "primary-reboot-down-after-period", [value]) => {
            rules.reboot_down_after_ms = count(value, 0)?;
        }
        ("notification-script", &[path]) => extras.notification_script = path.to_owned(),
        ("client-reconfig-script", &[path]) => extras.reconfig_script = path.to_owned(),
        ("auth-user", &[user]) => extras.credentials.user = user.to_owned(),
        ("auth-pass", &[password]) => extras.credentials.password = password.to_owned(),
        ("rename-command", &[usual, new]) => {
            extras.renames.remove(&usual.to_ascii_uppercase());
            if usual.is_empty() || new.is_empty() || extras.renames.len() >= MOST_RENAMES {
                return Err(Mistake::BadValue);
            } else if !usual.eq_ignore_ascii_case(new) {
                extras.renames.insert(usual.to_ascii_uppercase(), new.to_owned());
            }
        }
        _ => return Err(Mistake::UnknownOption),
    }
    Ok(())
}

pub fn is_executable(path: &str) -> bool {
    std::fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

/// Small enough that no sum or product of periods overflows.
pub(super) fn count(digits: &str, least: u64) -> Result<u64, Mistake> {
    digits.parse().ok().filter(|number| (least..1 << 40).contains(number)).ok_or(Mistake::BadValue)
}

pub(super) fn flag(word: &str) -> Result<bool, Mistake> {
    [true, false].into_iter().find(|&is_on| word.eq_ignore_ascii_case(&yes_or_no(is_on))).ok_or(Mistake::BadValue)
}

pub(super) fn yes_or_no(is_on: bool) -> String {
    if is_on { "yes" } else { "no" }.to_owned()
}

/// The words as text, or the position of one that is too long, is not UTF-8 or has a control character.
pub(super) fn texts(words: &[impl AsRef<[u8]>]) -> Result<Vec<&str>, usize> {
    let is_plain = |text: &&str| text.len() <= MOST_WORD_BYTES && !text.contains(char::is_control);
    words.iter().enumerate().map(|(at, word)| str::from_utf8(word.as_ref()).ok().filter(is_plain).ok_or(at)).collect()
}
