//! One declaration for each command, which dispatch, prefetching and `COMMAND` all read.

pub(crate) mod flags;
mod keys;
mod routing;

use std::sync::LazyLock;

use flags::{Categories, Flags, KeyFlags, LOADING, STALE};
use keelkv_keyspace::Upcoming;
pub(crate) use keys::{KeySpec, Keys};

use crate::Events;
use crate::call::Call;
use crate::error::Outcome;
use crate::prelude::{Replies, Status};

type Handler = fn(&mut Call) -> Outcome;

#[derive(Debug)]
pub struct Command {
    /// In lower case. A subcommand's is `parent|name`.
    pub name: &'static str,
    /// The number of words in a request, or if negative the least number.
    pub(crate) arity: i32,
    pub(crate) flags: Flags,
    pub(crate) categories: Categories,
    pub(crate) key_specs: Vec<KeySpec>,
    /// Only `COMMAND INFO` lists this among the keys.
    pub(crate) shard_channels: Option<KeySpec>,
    pub(crate) handler: Handler,
    pub(crate) subcommands: Vec<Command>,
    /// A subcommand's arguments and purpose, for `HELP`.
    help: (&'static str, &'static str),
    /// The position of a field or member that the command looks up in its key's value.
    member: Option<usize>,
    /// What a change to its first key is announced as, unless its handler says.
    pub(crate) event: Option<(Events, &'static str)>,
    /// Its place in [`Table::all`].
    pub(crate) id: usize,
}

pub(crate) fn command(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command {
        name,
        arity,
        flags: Flags::empty(),
        categories: Categories::empty(),
        key_specs: Vec::new(),
        shard_channels: None,
        handler,
        subcommands: Vec::new(),
        help: ("", ""),
        member: None,
        event: None,
        id: 0,
    }
}

pub(crate) fn read(name: &'static str, arity: i32, handler: Handler) -> Command {
    command(name, arity, handler).flags(Flags::READONLY)
}

pub(crate) fn write(name: &'static str, arity: i32, handler: Handler) -> Command {
    command(name, arity, handler).flags(Flags::WRITE)
}

impl Command {
    /// Whether its reply can tell of a write.
    #[inline]
    pub fn may_show_data(&self) -> bool {
        self.flags.intersects(Flags::READONLY | Flags::WRITE) || self.runs_script() || self.name == "exec"
    }

    #[inline]
    pub fn is_write(&self) -> bool {
        self.flags.contains(Flags::WRITE)
    }

    /// A command that only has subcommands. `help` names the one that lists them.
    pub(crate) fn container(name: &'static str, help: &'static str, subcommands: Vec<Command>) -> Self {
        command(name, -2, |call| Err(call.wrong_arity())).subcommands(help, subcommands)
    }

    pub(crate) fn subcommands(mut self, help: &'static str, subcommands: Vec<Command>) -> Self {
        self.subcommands = subcommands;
        self.subcommands.push(command(help, 2, list_subcommands).flags(LOADING | STALE).help("", "Print this help."));
        self
    }

    pub(crate) fn flags(mut self, flags: Flags) -> Self {
        self.flags |= flags;
        self
    }

    /// ACL categories beyond those that follow from the flags and from the command's file.
    pub(crate) fn categories(mut self, categories: Categories) -> Self {
        self.categories |= categories;
        self
    }

    /// The first argument is a key.
    pub(crate) fn key(self, flags: KeyFlags) -> Self {
        self.keys(Keys::at(1), flags)
    }

    pub(crate) fn keys(mut self, keys: Keys, flags: KeyFlags) -> Self {
        self.key_specs.push(KeySpec { keys, flags });
        self
    }

    pub(crate) fn shard_channels(mut self, keys: Keys) -> Self {
        self.shard_channels = Some(KeySpec { keys, flags: KeyFlags::NOT_KEY });
        self
    }

    pub(crate) fn member(mut self, position: usize) -> Self {
        self.member = Some(position);
        self
    }

    pub(crate) fn event(mut self, class: Events, name: &'static str) -> Self {
        self.event = Some((class, name));
        self
    }

    pub(crate) fn help(mut self, arguments: &'static str, purpose: &'static str) -> Self {
        self.help = (arguments, purpose);
        self
    }

    /// The command that a request names, or its subcommand if it names one of those too.
    #[inline]
    pub fn find(words: &[&[u8]]) -> Option<&'static Self> {
        TABLE.find(words.first()?)?.narrow(words)
    }

    /// Itself, or if it has subcommands the one that a request for it names.
    #[inline]
    pub(crate) fn narrow(&self, words: &[&[u8]]) -> Option<&Self> {
        match words.get(1) {
            Some(name) if !self.subcommands.is_empty() => self.subcommand(name),
            _ => Some(self),
        }
    }

    pub(crate) fn subcommand(&self, name: &[u8]) -> Option<&Self> {
        self.subcommands.iter().find(|subcommand| subcommand.own_name().as_bytes().eq_ignore_ascii_case(name))
    }

    /// Itself and its subcommands.
    pub(crate) fn family(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.subcommands)
    }

    /// A subcommand's.
    pub(crate) fn purpose(&self) -> &'static str {
        self.help.1
    }

    fn own_name(&self) -> &'static str {
        self.name.rsplit('|').next().unwrap_or(self.name)
    }

    /// How many words of a request name it.
    #[inline]
    pub(crate) fn name_words(&self) -> usize {
        if self.help.1.is_empty() { 1 } else { 2 }
    }

    #[inline]
    pub fn accepts_count(&self, words: usize) -> bool {
        if self.arity < 0 { words >= self.arity.unsigned_abs() as usize } else { words == self.arity as usize }
    }

    /// Adds the keys that a request will look up to `upcoming`, until that holds `most`.
    #[inline]
    pub fn list_upcoming<'a>(
        &self,
        words: &[&'a [u8]],
        database: usize,
        most: usize,
        upcoming: &mut Vec<Upcoming<'a>>,
    ) {
        let member = self.member.and_then(|position| words.get(position).copied());
        for positions in self.key_specs.iter().filter_map(|spec| spec.keys.positions(words)) {
            let room = most.saturating_sub(upcoming.len());
            upcoming.extend(positions.take(room).map(|position| Upcoming { database, key: words[position], member }));
        }
    }

    fn complete(&mut self, subject: Categories, next_id: &mut usize) {
        let implied = [
            (Flags::WRITE, Categories::WRITE),
            (Flags::READONLY, Categories::READ),
            (Flags::ADMIN, Categories::ADMIN | Categories::DANGEROUS),
            (Flags::BLOCKING, Categories::BLOCKING),
            (Flags::PUBSUB, Categories::PUBSUB),
        ];
        self.categories |= implied.into_iter().filter(|rule| self.flags.contains(rule.0)).map(|rule| rule.1).collect();
        self.categories |= if self.flags.contains(Flags::FAST) { Categories::FAST } else { Categories::SLOW };
        if self.subcommands.is_empty() || self.arity == -1 {
            self.categories |= subject;
        }
        // The right to read is no right to run code.
        if self.categories.contains(Categories::SCRIPTING) {
            self.categories -= Categories::READ;
        }
        self.id = std::mem::replace(next_id, *next_id + 1);
        self.subcommands.iter_mut().for_each(|subcommand| subcommand.complete(subject, next_id));
    }
}

/// `HELP`, under any command that has subcommands.
fn list_subcommands(call: &mut Call) -> Outcome {
    let parent = call.command.name.split('|').next().and_then(|name| TABLE.find(name.as_bytes()));
    let parent = parent.expect("HELP is a subcommand");
    let heading = format!("{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:", parent.name.to_uppercase());
    let mut lines = vec![heading];
    for subcommand in &parent.subcommands {
        let (arguments, purpose) = subcommand.help;
        lines.push(format!("{} {arguments}", subcommand.own_name().to_uppercase()).trim_end().to_owned());
        lines.push(format!("    {purpose}"));
    }
    call.reply.send_array(lines.iter().map(|line| Status(line)))
}

pub(crate) static TABLE: LazyLock<Table> = LazyLock::new(|| {
    use crate::*;
    Table::new([
        (Categories::STRING, strings::commands()),
        (Categories::STRING, lcs::commands()),
        (Categories::BITMAP, bitmaps::commands()),
        (Categories::HYPERLOGLOG, hyperloglogs::commands()),
        (Categories::GEO, geo::commands()),
        (Categories::LIST, lists::commands()),
        (Categories::BLOOM, bloom::commands()),
        (Categories::STRING, throttle::commands()),
        (Categories::HASH, hashes::commands()),
        (Categories::HASH, field_deadlines::commands()),
        (Categories::SET, sets::commands()),
        (Categories::SORTEDSET, sorted_sets::commands()),
        (Categories::STREAM, streams::commands()),
        (Categories::KEYSPACE, keys::commands()),
        (Categories::KEYSPACE, deadlines::commands()),
        (Categories::KEYSPACE, dump::commands()),
        (Categories::KEYSPACE, migrate::commands()),
        (Categories::KEYSPACE, databases::commands()),
        (Categories::SET | Categories::SORTEDSET | Categories::LIST, sort::commands()),
        (Categories::TRANSACTION, transactions::commands()),
        (Categories::SCRIPTING, scripting::commands()),
        (Categories::CONNECTION, connection::commands()),
        (Categories::CONNECTION, clients::commands()),
        (Categories::CONNECTION, introspection::commands()),
        (Categories::empty(), audience::commands()),
        (Categories::empty(), audience::monitor_commands()),
        (Categories::empty(), acl::commands()),
        (Categories::empty(), config::commands()),
        (Categories::empty(), storage::commands()),
        (Categories::empty(), crate::backups::commands()),
        (Categories::empty(), crate::replication::commands()),
        (Categories::empty(), cluster::commands()),
        (Categories::empty(), info::commands()),
        (Categories::empty(), memory::commands()),
        (Categories::empty(), command_log::commands()),
        (Categories::empty(), latency::commands()),
        (Categories::empty(), modules::commands()),
        (Categories::empty(), debug::commands()),
        (Categories::empty(), sentinel::commands()),
    ])
});

/// Several times the number of commands, so that most are found at the first try.
const INDEX_SLOTS: usize = 1024;

pub(crate) struct Table {
    pub commands: Vec<Command>,
    /// Open addressing, by a hash of the name that ignores letter case.
    index: [Option<u16>; INDEX_SLOTS],
}

impl Table {
    fn new(subjects: impl IntoIterator<Item = (Categories, Vec<Command>)>) -> Self {
        let mut table = Self { commands: Vec::new(), index: [None; INDEX_SLOTS] };
        let mut next_id = 0;
        for (subject, commands) in subjects {
            for mut command in commands {
                command.complete(subject, &mut next_id);
                let slot = probes(command.name.as_bytes()).find(|&slot| table.index[slot].is_none());
                table.index[slot.expect("the index has room")] = Some(table.commands.len() as u16);
                table.commands.push(command);
            }
        }
        table
    }

    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<&Command> {
        let mut candidates = probes(name).map_while(|slot| self.index[slot]).map(|at| &self.commands[usize::from(at)]);
        candidates.find(|command| command.name.as_bytes().eq_ignore_ascii_case(name))
    }

    /// Commands and subcommands, in the order of their ids.
    pub fn all(&self) -> impl Iterator<Item = &Command> {
        self.commands.iter().flat_map(Command::family)
    }
}

#[inline]
fn probes(name: &[u8]) -> impl Iterator<Item = usize> + use<> {
    let hash =
        name.iter().take(24).fold(0usize, |hash, byte| hash.wrapping_mul(31).wrapping_add(usize::from(byte | 0x20)));
    (0..INDEX_SLOTS).map(move |step| hash.wrapping_add(step) % INDEX_SLOTS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_found_by_its_name_in_any_case() {
        for (id, command) in TABLE.all().enumerate() {
            let name = command.name.to_uppercase();
            let words: Vec<&[u8]> = name.split('|').map(str::as_bytes).collect();
            assert_eq!(Command::find(&words).map(|found| found.id), Some(id), "{name}");
            assert_eq!(command.name_words(), words.len(), "{name} needs a line of help");
        }
    }
}
