//! The `sentinel` lines of a configuration file, which hold both its options and what it has learned.

use keelkv_topology::sentinel::{Address, Record, Rules, WatchRecord, wire};

use super::setup::{Extras, Mistake, Setup, flag, set_for_watch, texts, yes_or_no};

const UNKNOWN: &str = "Unrecognized sentinel configuration statement, or wrong number of arguments";

impl Setup {
    /// Takes the words after `sentinel`. A primary's `monitor` line must come before its others.
    pub fn read_line(&mut self, record: &mut Record, words: &[Vec<u8>]) -> Result<(), String> {
        let words = texts(words).map_err(|_| "a word is too long, is not UTF-8, or has a control character")?;
        let (option, values) = words.split_first().ok_or(UNKNOWN)?;
        let option = option.to_ascii_lowercase();
        let outcome = match (&option[..], values) {
            ("monitor", &[name, host, port, quorum]) => {
                record.watches.push(self.new_watch([name, host, port, quorum], Rules::default())?);
                self.extras.insert(name.to_owned(), Extras::default());
                Ok(())
            }
            ("monitor", _) => Err(Mistake::UnknownOption),
            ("myid", &[id]) => id_from(id).map(|id| record.id = id),
            ("current-epoch", [digits]) => epoch(digits).map(|epoch| record.epoch = epoch.max(record.epoch)),
            ("deny-scripts-reconfig", [word]) => flag(word).map(|denies| self.denies_script_changes = denies),
            (_, [value]) => self.set(&option, value),
            (_, [name, values @ ..]) => {
                let watch = record.watches.iter_mut().find(|watch| watch.name == *name);
                let (watch, extras) =
                    watch.zip(self.extras.get_mut(*name)).ok_or("No such master with specified name.")?;
                read_watch_line(watch, extras, &option, values)
            }
            _ => Err(Mistake::UnknownOption),
        };
        outcome.map_err(|mistake| match mistake {
            Mistake::UnknownOption => UNKNOWN.to_owned(),
            Mistake::BadValue => format!("invalid value for '{option}'"),
        })
    }

    /// The words after `sentinel`, of each line that gives this setup and `record`.
    pub fn lines(&self, record: &Record) -> Vec<Vec<String>> {
        let own = [
            ("myid", record.id.clone()),
            ("current-epoch", record.epoch.to_string()),
            ("deny-scripts-reconfig", yes_or_no(self.denies_script_changes)),
        ];
        let options = self.options().into_iter().filter(|(option, value)| *option != "announce-port" || value != "0");
        let options = own.into_iter().chain(options).filter(|(_, value)| !value.is_empty());
        let mut lines: Vec<_> = options.map(|(option, value)| vec![option.to_owned(), value]).collect();
        for watch in &record.watches {
            lines.extend(watch_lines(watch, &self.extras.get(&watch.name).cloned().unwrap_or_default()));
        }
        lines
    }
}

fn read_watch_line(watch: &mut WatchRecord, extras: &mut Extras, option: &str, values: &[&str]) -> Result<(), Mistake> {
    let address = |host, port| Address::parse(host, port).map_err(|_| Mistake::BadValue);
    match (option, values) {
        ("config-epoch", [digits]) => watch.config_epoch = epoch(digits)?.max(watch.config_epoch),
        ("leader-epoch", [digits]) => watch.vote_epoch = epoch(digits)?.max(watch.vote_epoch),
        ("known-replica" | "known-slave", [host, port]) => watch.replicas.push(address(host, port)?),
        ("known-sentinel", [host, port, id]) => watch.peers.push((address(host, port)?, id_from(id)?)),
        ("quorum-member", [host, port]) => watch.quorum_members.push(address(host, port)?),
        _ => return set_for_watch(&mut watch.rules, extras, option, values),
    }
    Ok(())
}

fn watch_lines(watch: &WatchRecord, extras: &Extras) -> Vec<Vec<String>> {
    let mut lines = Vec::new();
    let mut add = |option: &str, values: &[&dyn ToString]| {
        let words = [option.to_owned(), watch.name.clone()].into_iter().chain(values.iter().map(|it| it.to_string()));
        lines.push(words.collect::<Vec<_>>());
    };
    let WatchRecord { primary, rules, .. } = watch;
    add("monitor", &[&primary.host, &primary.port, &rules.quorum]);
    add("down-after-milliseconds", &[&rules.down_after_ms]);
    add("failover-timeout", &[&rules.failover_timeout_ms]);
    add("parallel-syncs", &[&rules.parallel_syncs]);
    add("master-reboot-down-after-period", &[&rules.reboot_down_after_ms]);
    add("notification-script", &[&extras.notification_script]);
    add("client-reconfig-script", &[&extras.reconfig_script]);
    add("auth-user", &[&extras.credentials.user]);
    add("auth-pass", &[&extras.credentials.password]);
    extras.renames.iter().for_each(|(usual, new)| add("rename-command", &[usual, new]));
    add("config-epoch", &[&watch.config_epoch]);
    add("leader-epoch", &[&watch.vote_epoch]);
    watch.replicas.iter().for_each(|at| add("known-replica", &[&at.host, &at.port]));
    watch.peers.iter().for_each(|(at, id)| add("known-sentinel", &[&at.host, &at.port, id]));
    watch.quorum_members.iter().for_each(|at| add("quorum-member", &[&at.host, &at.port]));
    lines.retain(|words| words.iter().all(|word| !word.is_empty()));
    lines
}

fn epoch(digits: &str) -> Result<u64, Mistake> {
    digits.parse().map_err(|_| Mistake::BadValue)
}

fn id_from(word: &str) -> Result<String, Mistake> {
    wire::is_id(word).then(|| word.to_owned()).ok_or(Mistake::BadValue)
}
