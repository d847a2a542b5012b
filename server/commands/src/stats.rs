//! Counts of commands and errors, for `INFO`.

use std::collections::BTreeMap;

use crate::acl::Reason;
use crate::error::CommandError;
use crate::latency::Histogram;
use crate::table::TABLE;

/// These are counted under their own names however many others scripts have made up.
const OWN_ERROR_CODES: &str = "ASK BUSY BUSYGROUP BUSYKEY CLUSTERDOWN CROSSSLOT ERR EXECABORT INVALIDOBJ \
    IOERR LOADING MISCONF MOVED NOAUTH NOGROUP NOPERM NOPROTO NOSCRIPT NOTBUSY OOM TRYAGAIN \
    UNBLOCKED UNKILLABLE WRONGPASS WRONGTYPE";

pub(crate) struct Stats {
    /// By command id.
    pub commands: Vec<CommandStats>,
    /// Likewise.
    pub histograms: Vec<Histogram>,
    /// By error code.
    pub errors: BTreeMap<String, u64>,
    pub error_count: u64,
    pub evicted_scripts: u64,
    pub commands_processed: u64,
    /// By reason.
    pub denials: [u64; Reason::ALL.len()],
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct CommandStats {
    pub calls: u64,
    pub total_us: u64,
    /// Refused before they ran, or while they were blocked.
    pub rejected: u64,
    pub failed: u64,
}

impl Default for Stats {
    fn default() -> Self {
        Self {
            commands: TABLE.all().map(|_| CommandStats::default()).collect(),
            histograms: TABLE.all().map(|_| Histogram::default()).collect(),
            errors: BTreeMap::new(),
            error_count: 0,
            evicted_scripts: 0,
            commands_processed: 0,
            denials: Default::default(),
        }
    }
}

impl Stats {
    pub fn count_error(&mut self, error: &CommandError) {
        self.error_count += 1;
        // Scripts can make up any code.
        const MOST_CODES: usize = 128;
        const MOST_CODE_BYTES: usize = 32;
        let is_word = |code: &str| code.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let code = match error.code() {
            code if !(1..=MOST_CODE_BYTES).contains(&code.len()) || !is_word(code) => "ERR",
            code if self.errors.len() < MOST_CODES || self.errors.contains_key(code) => code,
            code if OWN_ERROR_CODES.split(' ').any(|own| own == code) => code,
            _ => "ERRORSTATS_OVERFLOW",
        };
        *self.errors.entry(code.to_owned()).or_default() += 1;
    }
}
