//! The syntaxes that belong to one or two directives each: lists, limits and checked names.

use std::net::IpAddr;
use std::path::Path;

use keelkv_commands::Events;

use super::syntax::{Cause, Integer, LONG_MAX, Memory, OneOf, Syntax, as_text, with_unit};
use crate::suites;

const MAX_BIND_ADDRESSES: usize = 16;
const MAX_SAVE_RULES: usize = 256;
pub const WRONG_ARGUMENT_COUNT: &str = "wrong number of arguments";

pub fn words(text: &[u8]) -> Result<Vec<&str>, Cause> {
    Ok(as_text(text)?.split_ascii_whitespace().collect())
}

pub fn require(condition: bool, cause: &'static str) -> Result<(), Cause> {
    if condition { Ok(()) } else { Err(cause.into()) }
}

/// An existing directory, made absolute. A relative path starts from the current value, as if each were a `cd`.
pub struct Directory;

impl Syntax for Directory {
    type Value = String;

    fn parse(&self, text: &[u8], current: &String) -> Result<String, Cause> {
        require(!text.is_empty(), "No such file or directory")?;
        let path = Path::new(current).join(as_text(text)?).canonicalize().map_err(|error| error.to_string())?;
        require(path.is_dir(), "Not a directory")?;
        as_text(path.as_os_str().as_encoded_bytes()).map(str::to_owned)
    }

    fn format(&self, path: &String) -> Vec<u8> {
        path.clone().into()
    }

    fn describe(&self) -> String {
        "an existing directory".into()
    }

    /// Making a default must not depend on the file system.
    fn parse_trusted(&self, text: &[u8]) -> String {
        String::from_utf8_lossy(text).into_owned()
    }
}

/// The value of `bind`.
pub struct Addresses;

impl Syntax for Addresses {
    type Value = Vec<String>;

    fn parse(&self, text: &[u8], _: &Vec<String>) -> Result<Vec<String>, Cause> {
        let addresses = words(text)?;
        require(addresses.len() <= MAX_BIND_ADDRESSES, "Too many bind addresses specified.")?;
        require(
            addresses.iter().all(|address| is_bind_address(address.strip_prefix('-').unwrap_or(address))),
            "Failed to bind to specified addresses. Each must be '*', '::*', an IP address or a host name, and may \
             start with '-'",
        )?;
        Ok(addresses.into_iter().map(str::to_owned).collect())
    }

    fn format(&self, addresses: &Vec<String>) -> Vec<u8> {
        addresses.join(" ").into()
    }

    fn describe(&self) -> String {
        format!("up to {MAX_BIND_ADDRESSES} of `*`, `::*`, an IP address or a host name")
    }

    fn takes_list(&self) -> bool {
        true
    }
}

pub struct HostNames;

impl Syntax for HostNames {
    type Value = Vec<String>;

    fn parse(&self, text: &[u8], _: &Vec<String>) -> Result<Vec<String>, Cause> {
        let names = words(text)?;
        require(names.iter().all(|name| is_host_name(name)), "each must be a host name, with no scheme or port")?;
        Ok(names.into_iter().map(str::to_owned).collect())
    }

    fn format(&self, names: &Vec<String>) -> Vec<u8> {
        names.join(" ").into()
    }

    fn describe(&self) -> String {
        "host names".to_owned()
    }

    fn takes_list(&self) -> bool {
        true
    }
}

fn is_bind_address(address: &str) -> bool {
    match address.split_once('%') {
        Some((link_local, interface)) => matches!(link_local.parse(), Ok(IpAddr::V6(_))) && is_label(interface),
        None => matches!(address, "*" | "::*") || address.parse::<IpAddr>().is_ok() || is_host_name(address),
    }
}

pub fn is_host_name(name: &str) -> bool {
    let name = name.strip_suffix('.').unwrap_or(name);
    let is_mistyped_address = name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    name.len() <= 253 && !is_mistyped_address && name.split('.').all(is_label)
}

fn is_label(label: &str) -> bool {
    (1..=63).contains(&label.len())
        && !label.starts_with('-')
        && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

/// The value of `maxmemory-clients`. No limit is always `Bytes(0)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientMemoryLimit {
    Bytes(u64),
    /// Of `maxmemory`, from 1 to 100.
    Percent(u8),
}

impl Default for ClientMemoryLimit {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

pub struct MemoryOrPercent;

impl Syntax for MemoryOrPercent {
    type Value = ClientMemoryLimit;

    fn parse(&self, text: &[u8], _: &ClientMemoryLimit) -> Result<ClientMemoryLimit, Cause> {
        let malformed = |_| Cause::from("argument must be a memory or percent value");
        let Some(percent) = text.strip_suffix(b"%") else {
            return Memory(0..=LONG_MAX).parse(text, &0).map(ClientMemoryLimit::Bytes).map_err(malformed);
        };
        match Integer(0..=LONG_MAX).parse(percent, &0).map_err(malformed)? {
            0 => Ok(ClientMemoryLimit::Bytes(0)),
            percent @ 1..=100 => Ok(ClientMemoryLimit::Percent(percent as u8)),
            _ => Err("percentage argument must be less or equal to 100".into()),
        }
    }

    fn format(&self, limit: &ClientMemoryLimit) -> Vec<u8> {
        match limit {
            ClientMemoryLimit::Bytes(bytes) => bytes.to_string().into(),
            ClientMemoryLimit::Percent(percent) => format!("{percent}%").into(),
        }
    }

    fn describe(&self) -> String {
        "bytes, or `1%` to `100%` of `maxmemory`".into()
    }
}

/// How much unsent output a client may have. A size of 0 is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputBufferLimit {
    pub hard_bytes: u64,
    pub soft_bytes: u64,
    /// How long a client may stay above `soft_bytes`.
    pub soft_seconds: u64,
}

/// The value of `client-output-buffer-limit`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputBufferLimits {
    pub normal: OutputBufferLimit,
    pub replica: OutputBufferLimit,
    pub pubsub: OutputBufferLimit,
}

impl OutputBufferLimit {
    fn parse(hard: &str, soft: &str, seconds: &str) -> Result<Self, Cause> {
        Ok(Self {
            hard_bytes: Memory(0..=u64::MAX).parse(hard.as_bytes(), &0)?,
            soft_bytes: Memory(0..=u64::MAX).parse(soft.as_bytes(), &0)?,
            soft_seconds: Integer(0..=LONG_MAX).parse(seconds.as_bytes(), &0)?,
        })
    }

    fn spell(self, class: &str, size: fn(i128) -> String) -> String {
        format!("{class} {} {} {}", size(self.hard_bytes.into()), size(self.soft_bytes.into()), self.soft_seconds)
    }
}

/// Changes only the classes that it names.
pub struct LimitsByClass;

impl Syntax for LimitsByClass {
    type Value = OutputBufferLimits;

    fn parse(&self, text: &[u8], current: &OutputBufferLimits) -> Result<OutputBufferLimits, Cause> {
        let words = words(text)?;
        let (groups @ [_, ..], []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        let mut limits = *current;
        for [class, hard, soft, seconds] in groups {
            let limit = match &class.to_ascii_lowercase()[..] {
                "normal" => &mut limits.normal,
                "replica" | "slave" => &mut limits.replica,
                "pubsub" => &mut limits.pubsub,
                _ => return Err("Invalid client class specified in buffer limit configuration.".into()),
            };
            *limit = OutputBufferLimit::parse(hard, soft, seconds)
                .map_err(|_| "Error in hard, soft or soft_seconds setting in buffer limit configuration.")?;
        }
        Ok(limits)
    }

    fn format(&self, limits: &OutputBufferLimits) -> Vec<u8> {
        let classes = [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)];
        classes.map(|(class, limit)| limit.spell(class, |bytes| bytes.to_string())).join(" ").into()
    }

    fn describe(&self) -> String {
        "`normal`, `replica` or `pubsub`, then hard bytes, soft bytes and soft seconds".into()
    }

    fn takes_list(&self) -> bool {
        true
    }

    fn spellings(&self, limits: &OutputBufferLimits) -> Vec<String> {
        let classes = [("normal", limits.normal), ("replica", limits.replica), ("pubsub", limits.pubsub)];
        classes.map(|(class, limit)| limit.spell(class, with_unit)).into()
    }
}

/// Text that is checked as a list of words, or as one word, and not interpreted.
pub struct Checked {
    description: &'static str,
    takes_list: bool,
    check: fn(&[&str]) -> Result<(), Cause>,
}

impl Checked {
    pub const fn word(description: &'static str, check: fn(&[&str]) -> Result<(), Cause>) -> Self {
        Self { description, takes_list: false, check }
    }
}

impl Syntax for Checked {
    type Value = String;

    fn parse(&self, text: &[u8], _: &String) -> Result<String, Cause> {
        let words = if self.takes_list { words(text)? } else { vec![as_text(text)?] };
        (self.check)(&words).map(|()| words.join(" "))
    }

    fn format(&self, text: &String) -> Vec<u8> {
        text.clone().into()
    }

    fn describe(&self) -> String {
        self.description.into()
    }

    fn takes_list(&self) -> bool {
        self.takes_list
    }
}

pub const FILE_NAME: Checked = Checked {
    description: "a name without a directory",
    takes_list: false,
    check: |name| {
        require(!name[0].is_empty(), "argument can't be empty")?;
        let is_path = name[0].contains(['/', '\\']) || name[0].trim_matches('.').is_empty();
        require(!is_path, "argument can't be a path, just a filename")
    },
};

pub const SOURCE_ADDRESS: Checked = Checked {
    description: "an IP address",
    takes_list: false,
    check: |address| require(address[0].is_empty() || address[0].parse::<IpAddr>().is_ok(), "it must be an IP address"),
};

pub struct EventClasses;

impl Syntax for EventClasses {
    type Value = Events;

    fn parse(&self, text: &[u8], _: &Events) -> Result<Events, Cause> {
        Events::from_letters(text).ok_or("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into())
    }

    fn format(&self, events: &Events) -> Vec<u8> {
        events.to_string().into()
    }

    fn describe(&self) -> String {
        "letters of `Ag$lshzxeKEtmdn`".into()
    }
}

pub const SAVE_RULES: Checked = Checked {
    description: "pairs of seconds and changes",
    takes_list: true,
    check: |words| {
        let (rules, unpaired) = words.as_chunks();
        let is_rule = |[seconds, changes]: &[&str; 2]| {
            matches!((seconds.parse::<i64>(), changes.parse::<i64>()), (Ok(1..), Ok(0..)))
        };
        let are_valid = unpaired.is_empty() && rules.len() <= MAX_SAVE_RULES && rules.iter().all(is_rule);
        require(are_valid, "Invalid save parameters")
    },
};

/// Kept in one order, whatever order they were given in.
pub struct ShutdownOptions;

impl Syntax for ShutdownOptions {
    type Value = String;

    fn parse(&self, text: &[u8], _: &String) -> Result<String, Cause> {
        const KNOWN: &[&str] = &["default", "save", "nosave", "now", "force", "safe", "failover"];
        let options = words(text)?;
        let options = if options.is_empty() { &[""] } else { &options[..] };
        let given = options.iter().map(|option| OneOf(KNOWN).parse(option.as_bytes(), &""));
        let given: Vec<_> = given.collect::<Result<_, _>>()?;
        Ok(KNOWN.iter().copied().filter(|option| given.contains(option)).collect::<Vec<_>>().join(" "))
    }

    fn format(&self, options: &String) -> Vec<u8> {
        options.clone().into()
    }

    fn describe(&self) -> String {
        "`default`, options of `SHUTDOWN`, or [`failover`](sentinel.md#members-that-sentinel-manages)".into()
    }

    fn takes_list(&self) -> bool {
        true
    }
}

pub const TLS_PROTOCOLS: Checked = Checked {
    description: "`TLSv1.2`, `TLSv1.3` or both",
    takes_list: true,
    check: |words| Ok(suites::protocols(&words.join(" ")).map(drop)?),
};

pub const TLS_CIPHERS: Checked = Checked {
    description: "an OpenSSL cipher list",
    takes_list: false,
    check: |text| Ok(suites::ciphers(text[0]).map(drop)?),
};

pub const TLS_CIPHERSUITES: Checked = Checked {
    description: "names, separated by `:`",
    takes_list: false,
    check: |text| Ok(suites::ciphersuites(text[0]).map(drop)?),
};

pub struct Percentiles;

impl Syntax for Percentiles {
    type Value = Vec<f64>;

    fn parse(&self, text: &[u8], _: &Vec<f64>) -> Result<Vec<f64>, Cause> {
        let parse = |word: &str| word.parse().ok().filter(|number| (0.0..=100.0).contains(number));
        let numbers = words(text)?.into_iter().map(parse).collect::<Option<_>>();
        numbers.ok_or("Invalid latency-tracking-info-percentiles parameters".into())
    }

    fn format(&self, numbers: &Vec<f64>) -> Vec<u8> {
        numbers.iter().map(f64::to_string).collect::<Vec<_>>().join(" ").into()
    }

    fn describe(&self) -> String {
        "numbers from 0 to 100".into()
    }

    fn takes_list(&self) -> bool {
        true
    }
}

pub const OOM_SCORES: Checked = Checked {
    description: "three numbers from -2000 to 2000",
    takes_list: true,
    check: |scores| {
        require(scores.len() == 3, WRONG_ARGUMENT_COUNT)?;
        let are_valid = scores.iter().all(|score| matches!(score.parse(), Ok(-2000..=2000)));
        require(are_valid, "Invalid oom-score-adj-values, elements must be between -2000 and 2000.")
    },
};

/// The value of `replicaof`: a host and a port, or none.
pub struct Primary;

impl Syntax for Primary {
    type Value = Option<(String, u16)>;

    fn parse(&self, text: &[u8], _: &Self::Value) -> Result<Self::Value, Cause> {
        match words(text)?[..] {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => Ok(None),
            [host, port] => Ok(Some((host.to_owned(), port.parse().map_err(|_| "Invalid primary port")?))),
            _ => Err(WRONG_ARGUMENT_COUNT.into()),
        }
    }

    fn format(&self, primary: &Self::Value) -> Vec<u8> {
        primary.as_ref().map(|(host, port)| format!("{host} {port}").into()).unwrap_or_default()
    }

    fn describe(&self) -> String {
        "a host and a port, or `no one`".into()
    }

    fn takes_list(&self) -> bool {
        true
    }
}
