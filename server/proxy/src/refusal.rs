//! The errors by which a node says that a request has not run, and may yet run there or elsewhere.

use keelkv_commands::PASSING_REFUSALS;
use keelkv_encodings::HASH_SLOTS;

use crate::layout::Address;

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    Moved(u16, Address),
    Ask(u16, Address),
    /// Its keys are partly moved.
    TryAgain,
    Unavailable,
}

impl Refusal {
    /// `sender` is the node that has given the error.
    pub fn read(error: &[u8], sender: &Address) -> Option<Self> {
        let error = str::from_utf8(error).ok()?;
        let (code, rest) = error.split_once(' ')?;
        let target = || {
            let (slot, address) = rest.split_once(' ')?;
            let (host, port) = address.rsplit_once(':')?;
            let slot = slot.parse().ok().filter(|&slot: &u16| usize::from(slot) < HASH_SLOTS)?;
            Some((slot, sender.beside(host.trim_matches(['[', ']']), port.parse().ok()?)))
        };
        match code {
            "MOVED" => target().map(|(slot, to)| to.map_or(Self::Unavailable, |to| Self::Moved(slot, to))),
            "ASK" => target().map(|(slot, to)| to.map_or(Self::TryAgain, |to| Self::Ask(slot, to))),
            "TRYAGAIN" => Some(Self::TryAgain),
            "CLUSTERDOWN" | "LOADING" | "MASTERDOWN" | "READONLY" => Some(Self::Unavailable),
            "UNBLOCKED" if rest.starts_with("force unblock") => Some(Self::Unavailable),
            _ => None,
        }
    }
}

/// A script can return any error after it has written. So its refusal counts only in the very words that a node uses
/// before it runs one.
pub fn is_in_a_nodes_words(error: &[u8]) -> bool {
    PASSING_REFUSALS.iter().any(|text| text.as_bytes() == error)
        || error.starts_with(b"LOADING ") && error.ends_with(b" is loading the dataset in memory")
        || error.starts_with(b"MOVED ")
        || error.starts_with(b"ASK ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_form_of_address() {
        let address = |host: &str, port| Address { host: host.into(), port };
        let read = |error: &str| Refusal::read(error.as_bytes(), &address("sender", 1));
        assert_eq!(read("MOVED 5 a.local:2"), Some(Refusal::Moved(5, address("a.local", 2))));
        assert_eq!(read("MOVED 5 ::1:2"), Some(Refusal::Moved(5, address("::1", 2))));
        assert_eq!(read("ASK 5 :2"), Some(Refusal::Ask(5, address("sender", 2))));
        assert_eq!(read("MOVED 5 ?:2"), Some(Refusal::Unavailable));
        for error in ["MOVED 16384 a:2", "MOVED 5 a:2 script: abc", "MOVED", "ERR no", "UNBLOCKED client unblocked"] {
            assert_eq!(read(error), None, "{error}");
        }
    }
}
