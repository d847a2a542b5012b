//! The one `user` line that can be honoured without ACLs: the all-powerful default user, which Redis's own
//! `CONFIG REWRITE` puts in every file.

use sha2::{Digest, Sha256};

/// Each grant that the line must make, in both of its spellings.
const GRANTS: [[&str; 2]; 3] = [["~*", "allkeys"], ["&*", "allchannels"], ["+@all", "allcommands"]];
const HARMLESS_RULES: [&str; 3] = ["sanitize-payload", "skip-sanitize-payload", "alldbs"];

/// A line that enables the default user and restricts nothing but, perhaps, its password.
pub struct DefaultUser {
    /// SHA-256, in lower-case hexadecimal.
    password_hash: Option<Vec<u8>>,
}

impl DefaultUser {
    /// Takes the words after `user`, and gives `None` if they say anything else.
    pub fn parse(words: &[Vec<u8>]) -> Option<Self> {
        let (_, rules) = words.split_first().filter(|(name, _)| *name == b"default")?;
        let mut is_enabled = false;
        let mut is_granted = [false; GRANTS.len()];
        let mut password_hashes = Vec::new();
        for rule in rules {
            let is = |word: &&str| rule.eq_ignore_ascii_case(word.as_bytes());
            match &rule[..] {
                [b'#', hash @ ..] => password_hashes.push(Some(hash.to_ascii_lowercase())),
                [b'>', password @ ..] => password_hashes.push(Some(hash(password))),
                _ if is(&"nopass") => password_hashes.push(None),
                _ if is(&"on") => is_enabled = true,
                _ if HARMLESS_RULES.iter().any(is) => {}
                _ => is_granted[GRANTS.iter().position(|spellings| spellings.iter().any(is))?] = true,
            }
        }
        let [password_hash] = password_hashes.try_into().ok()?;
        (is_enabled && !is_granted.contains(&false)).then_some(Self { password_hash })
    }

    /// Whether `requirepass` protects the server at least as well as the line asks.
    pub fn is_covered_by(&self, requirepass: &[u8]) -> bool {
        self.password_hash.as_ref().is_none_or(|expected| !requirepass.is_empty() && *expected == hash(requirepass))
    }
}

fn hash(password: &[u8]) -> Vec<u8> {
    Sha256::digest(password).iter().flat_map(|byte| format!("{byte:02x}").into_bytes()).collect()
}
