//! Passwords, and the ACL users of members and of Sentinels.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::api::core::v1::Secret;
use keelkv_commands::{MOST_PASSWORD_BYTES, Users};
use sha2::{Digest, Sha256};

use super::{Directives, Refusal};
use crate::cluster::{Kind, Live, secret_value};
use crate::instance::{Instance, Part};
use crate::resource::{PasswordSecret, Spec, User};

const OWN_PREFIX: &str = "keelkv-";
pub const OPERATOR_USER: &str = "keelkv-operator";
pub const REPLICA_USER: &str = "keelkv-replica";
pub const SENTINEL_USER: &str = "keelkv-sentinel";
pub const PROXY_USER: &str = "keelkv-proxy";
const DEFAULT_USER: &str = "default";

const EVERY_RIGHT: &str = "~* &* +@all";
/// It cannot name a key, or change a role except to move in from another server.
const OPERATOR_ON_MEMBERS: &str =
    "+ping +info +config|get +config|set +config|unset +acl|list +acl|setuser +acl|deluser";
/// It can neither reset a node nor flush a slot.
const OPERATOR_ON_SHARDS: &str = " +cluster|info +cluster|myid +cluster|nodes +cluster|meet +cluster|forget \
     +cluster|replicate +cluster|addslotsrange +cluster|failover +cluster|migrateslots +cluster|getslotmigrations \
     +function|dump +function|restore";
const OPERATOR_ON_SENTINELS: &str = "&* +ping +info +subscribe +sentinel +acl|list +acl|setuser +acl|deluser";
const REPLICA_ON_MEMBERS: &str = "+psync +replconf +ping";
const PROXY_ON_MEMBERS: &str = "+ping +cluster|slots";
const SENTINEL_ON_MEMBERS: &str = "&__sentinel__:hello +ping +info +subscribe +publish +slaveof +failover +quorum \
     +client +config|rewrite +script|kill";
const SENTINEL_ON_SENTINELS: &str =
    "&__sentinel__:hello +ping +publish +client|setname +sentinel|is-master-down-by-addr";
const CLIENT_ON_SENTINELS: &str = "&* +ping +info +role +command +client|setname +client|setinfo +client|getname \
     +client|id +subscribe +psubscribe +unsubscribe +punsubscribe +sentinel|get-master-addr-by-name \
     +sentinel|get-primary-addr-by-name +sentinel|master +sentinel|masters +sentinel|primary +sentinel|primaries \
     +sentinel|replicas +sentinel|slaves +sentinel|sentinels +sentinel|ckquorum +sentinel|myid";

/// Those that are missing from their Secrets are drawn afresh.
pub struct Credentials {
    /// The default user's. `NAME-auth` shows the first.
    pub default: Vec<Vec<u8>>,
    pub operator: String,
    pub replica: String,
    pub sentinel: String,
    pub proxy: String,
}

impl Credentials {
    pub(super) fn new(instance: &Instance, spec: &Spec, live: &Live) -> Result<Self, Refusal> {
        let listed = spec.users.iter().position(|user| user.name == DEFAULT_USER && user.password_secret.is_some());
        let name = instance.part(Part::Auth);
        let found = live.secret(&name);
        let is_users = live.is_taken(instance, Kind::Secret, &name);
        let default = match (listed, found.filter(|it| is_users || secret_value(it, "password").is_some())) {
            (Some(index), _) => passwords_of(index, &spec.users[index], live)?,
            (None, Some(secret)) => passwords_in(&secret, "password")
                .map_err(|cause| Refusal { reason: "InvalidSpec", message: format!("The Secret {name:?} {cause}") })?,
            (None, None) => vec![random_password().into()],
        };
        let internal = live.own_secret(instance, Part::Internal).unwrap_or_default();
        let kept = |key| {
            let text = secret_value(&internal, key).and_then(|value| str::from_utf8(without_padding(value)).ok());
            let is_usable = |text: &&str| (1..=256).contains(&text.len()) && !text.contains(char::is_control);
            text.filter(is_usable).map_or_else(random_password, str::to_owned)
        };
        Ok(Self {
            default,
            operator: kept("operator"),
            replica: kept("replica"),
            sentinel: kept("sentinel"),
            proxy: kept("proxy"),
        })
    }
}

fn random_password() -> String {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// What `echo` and editors add.
fn without_padding(value: &[u8]) -> &[u8] {
    let value = value.strip_prefix("\u{feff}".as_bytes()).unwrap_or(value);
    let value = value.strip_suffix(b"\n").unwrap_or(value);
    value.strip_suffix(b"\r").unwrap_or(value)
}

/// A password is accepted as it was meant, and also as a client that mounts the Secret would send it.
fn passwords_in(secret: &Secret, key: &str) -> Result<Vec<Vec<u8>>, String> {
    let current = secret_value(secret, key).ok_or_else(|| format!("has no key {key:?}"))?;
    let previous = secret_value(secret, &format!("previous-{key}")).filter(|it| !without_padding(it).is_empty());
    if without_padding(current).is_empty() || current.len() > MOST_PASSWORD_BYTES {
        return Err(format!("must have 1 to {MOST_PASSWORD_BYTES} bytes under {key:?}"));
    }
    Ok([current].into_iter().chain(previous).flat_map(|it| [without_padding(it).to_vec(), it.to_vec()]).collect())
}

fn passwords_of(index: usize, user: &User, live: &Live) -> Result<Vec<Vec<u8>>, Refusal> {
    let refuse = |cause: String| Refusal::of(format_args!("users[{index}].passwordSecret"), cause);
    let source = user.password_secret.as_ref().ok_or_else(|| refuse("is required".to_owned()))?;
    passwords_at(source, live).map_err(refuse)
}

/// The first is the current one.
pub fn passwords_at(source: &PasswordSecret, live: &Live) -> Result<Vec<Vec<u8>>, String> {
    let secret = live.secret(&source.name).ok_or("does not exist".to_owned());
    let passwords = secret.and_then(|secret| passwords_in(&secret, &source.key));
    passwords.map_err(|cause| format!("the Secret {:?} {cause}", source.name))
}

/// One ACL user, as `ACL LIST` spells it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Account {
    pub rules: Vec<String>,
    /// Each with its `#`.
    pub hashes: BTreeSet<String>,
}

/// By name.
pub type Accounts = BTreeMap<String, Account>;

impl Account {
    /// From a line of `ACL LIST`, with its name.
    pub fn parse(line: &str) -> Option<(String, Self)> {
        let mut words = line.split(' ').skip(1).map(str::to_owned);
        let name = words.next()?;
        let (hashes, rules): (Vec<_>, _) = words.partition(|word| word.starts_with('#'));
        Some((name, Self { rules, hashes: hashes.into_iter().collect() }))
    }

    pub fn words(&self) -> Vec<&str> {
        self.rules.iter().chain(&self.hashes).map(String::as_str).collect()
    }

    fn new(name: &str, rules: &str, passwords: &[impl AsRef<[u8]>], has_all_channels: bool) -> Result<Self, String> {
        let words: Vec<_> = [name, "on"].into_iter().chain(rules.split_ascii_whitespace()).map(str::as_bytes).collect();
        let mut users = Users::default();
        users.declare(&words, has_all_channels)?;
        let line = users.lines().into_values().next().unwrap_or_default();
        let (_, account) = Self::parse(&String::from_utf8_lossy(&line)).unwrap_or_default();
        let hashes = passwords.iter().map(|password| format!("#{:x}", Sha256::digest(password))).collect();
        Ok(Self { hashes, ..account })
    }

    fn own(name: &str, rules: &str, passwords: &[impl AsRef<[u8]>]) -> (String, Self) {
        (name.to_owned(), Self::new(name, rules, passwords, false).expect("the operator's rules are valid"))
    }
}

/// Of members, and of Sentinels.
pub fn accounts(
    spec: &Spec,
    live: &Live,
    own: &Credentials,
    directives: &Directives,
) -> Result<(Accounts, Accounts), Refusal> {
    let has_all_channels = directives.live.get("acl-pubsub-default").is_some_and(|value| value == b"allchannels");
    let mut members = Accounts::new();
    for (index, user) in spec.users.iter().enumerate() {
        let refuse = |field, cause: &str| Refusal::of(format_args!("users[{index}].{field}"), cause);
        let is_default = user.name == DEFAULT_USER;
        if user.name.starts_with(OWN_PREFIX) || members.contains_key(&user.name) {
            return Err(refuse("name", "is given twice, or begins with keelkv-"));
        }
        let rules =
            user.rules.as_deref().or(is_default.then_some(EVERY_RIGHT)).ok_or(refuse("rules", "is required"))?;
        check_rules(rules).map_err(|cause| refuse("rules", cause))?;
        let passwords = if is_default { own.default.clone() } else { passwords_of(index, user, live)? };
        let account = Account::new(&user.name, rules, &passwords, has_all_channels);
        members.insert(user.name.clone(), account.map_err(|cause| refuse("rules", &cause))?);
    }
    let (name, unlisted) = Account::own(DEFAULT_USER, EVERY_RIGHT, &own.default);
    members.entry(name).or_insert(unlisted);

    let mut sentinels: Accounts = members.iter().map(|(name, account)| on_sentinels(name, account)).collect();
    // Only when they are needed, since a member with an older image knows no `BACKUP`.
    let more_rights = [
        (spec.backup.is_some(), " +backup"),
        (spec.followed_source().is_some(), " +replicaof"),
        (spec.shards.is_some(), OPERATOR_ON_SHARDS),
    ];
    let more_rights: String =
        more_rights.into_iter().filter_map(|(is_needed, rule)| is_needed.then_some(rule)).collect();
    let importing = spec.shards.map_or("", |_| " +cluster|importslots");
    members.extend([
        Account::own(OPERATOR_USER, &format!("{OPERATOR_ON_MEMBERS}{more_rights}"), &[&own.operator]),
        Account::own(REPLICA_USER, &format!("{REPLICA_ON_MEMBERS}{importing}"), &[&own.replica]),
        match spec.shards {
            None => Account::own(SENTINEL_USER, SENTINEL_ON_MEMBERS, &[&own.sentinel]),
            Some(_) => Account::own(PROXY_USER, PROXY_ON_MEMBERS, &[&own.proxy]),
        },
    ]);
    sentinels.extend([
        Account::own(OPERATOR_USER, OPERATOR_ON_SENTINELS, &[&own.operator]),
        Account::own(SENTINEL_USER, SENTINEL_ON_SENTINELS, &[&own.sentinel]),
    ]);
    Ok((members, sentinels))
}

/// Any user can ask where the primary is. One with every command can also move it.
fn on_sentinels(name: &str, on_members: &Account) -> (String, Account) {
    let has = |wanted: &str| on_members.rules.iter().any(|rule| rule == wanted);
    let has_every_command = has("+@all") && !on_members.rules.iter().any(|rule| rule.starts_with('-'));
    let extra =
        [(has("off"), "off"), (has_every_command, "+sentinel|failover")].map(|(is, rule)| if is { rule } else { "" });
    let (name, account) = Account::own(name, &format!("{CLIENT_ON_SENTINELS} {}", extra.join(" ")), &[""; 0]);
    (name, Account { hashes: on_members.hashes.clone(), ..account })
}

fn check_rules(rules: &str) -> Result<(), &'static str> {
    let is_about_passwords = |word: &str| {
        word.starts_with(['>', '<', '#', '!']) || ["nopass", "resetpass", "reset"].contains(&&*word.to_lowercase())
    };
    if rules.contains(|letter: char| letter.is_control() && !letter.is_ascii_whitespace()) {
        Err("has a control character")
    } else if rules.split_ascii_whitespace().any(is_about_passwords) {
        Err("cannot have passwords, nopass or reset: use passwordSecret")
    } else {
        Ok(())
    }
}
