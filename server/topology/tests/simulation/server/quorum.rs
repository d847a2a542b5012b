//! Charters, commits, and the replies that wait for them.

use keelkv_topology::quorum::{Charter, Keeping, LEAST_VOTERS, Pledge, Standing};

use super::{Record, Server, Storage};
use crate::world::Outside;

pub const DURABILITY_TIMEOUT_MS: u64 = 2000;
/// The server's own clock starts well above zero.
const DAY_MS: u64 = 86_400_000;

#[derive(Default)]
pub struct Commits {
    pub pledged: Option<Pledge>,
    pub offset: u64,
    pub charter_offset: u64,
    pub must_announce: bool,
    announced_offset: u64,
    unsynced_offset: u64,
}

pub fn uptime_ms(outside: &Outside) -> u64 {
    DAY_MS + outside.now_ms()
}

impl Server {
    pub(super) fn has_quorum(&self, outside: &Outside) -> bool {
        self.member.has_quorum(uptime_ms(outside) - DURABILITY_TIMEOUT_MS)
    }

    pub(super) fn committed_offset(&self) -> u64 {
        if self.is_on() { self.commits.offset } else { u64::MAX }
    }

    pub(super) fn forget_commits(&mut self) {
        self.commits = Commits { pledged: self.commits.pledged.take(), ..Commits::default() };
    }

    pub(super) fn follow_durability(&mut self, outside: &mut Outside) {
        if self.config.wanted_voters > 0 && !self.is_on() && !self.is_replica() {
            self.begin_stream(outside);
            self.forget_commits();
            self.member.found(outside.draw(), self.config.wanted_voters, uptime_ms(outside));
            outside.count("groups founded");
        }
    }

    pub(super) fn keep_quorum(&mut self, outside: &mut Outside) {
        if !self.is_on() {
            return;
        }
        if self.member.charter().is_established() {
            outside.ledger.known_groups.insert(self.host, self.member.charter().group);
        }
        let held_offset = self.held_offset();
        if let Some(held_offset) = held_offset.filter(|_| self.linked_primary().is_some()) {
            self.member.reach(held_offset);
        }
        self.choose_keeping(held_offset);
        self.keep_pledge();
        self.member.commit(held_offset.unwrap_or(0));
        let committed_offset = self.member.lead().map_or(0, |lead| lead.committed_offset());
        if committed_offset > self.commits.offset {
            self.commits.offset = committed_offset;
            outside.ledger.note_commit(self.host, self.member.charter());
        }
        if self.writes_stream() && !self.is_paused() {
            self.write_notes(outside);
        }
    }

    fn choose_keeping(&mut self, held_offset: Option<u64>) {
        if self.disk.storage != Storage::SyncedLog {
            self.member.set_keeping(Keeping::Nowhere);
        } else if held_offset.is_some_and(|offset| offset > 0 && offset >= self.commits.unsynced_offset) {
            self.member.set_keeping(Keeping::InLog);
        }
    }

    fn write_notes(&mut self, outside: &mut Outside) {
        let (end, earlier, mut written) = (self.offset(), self.member.charter().voters.len(), None);
        self.member.govern(self.config.wanted_voters, uptime_ms(outside), |charter| {
            written = Some(charter.clone());
            end + 1
        });
        if let Some(charter) = written {
            outside.note(self.host, format_args!("writes the charter {charter} at {}", end + 1));
            if !charter.is_on() {
                outside.ledger.release(charter.group);
                outside.count("groups ended");
            } else if charter.voters.len() != earlier {
                outside.count(if charter.voters.len() > earlier { "voters enrolled" } else { "voters removed" });
            }
            if charter.is_established() && earlier < LEAST_VOTERS {
                let voters = self.replicas.iter().filter(|replica| charter.voters.contains(&replica.member));
                let hosts: Vec<_> = voters.map(|replica| replica.host).chain([self.host]).collect();
                outside.ledger.note_establishment(charter.group, &hosts);
            }
            self.append(Record::Charter(charter));
            self.commits.charter_offset = self.offset();
        }
        let (end, commits) = (self.offset(), &mut self.commits);
        let has_news = commits.offset > commits.announced_offset && commits.announced_offset < self.changed_offset;
        let has_all = commits.offset >= self.changed_offset;
        if has_news || (has_all && std::mem::take(&mut commits.must_announce)) {
            commits.announced_offset = if has_all { end } else { commits.offset };
            self.append(Record::Commit(self.commits.announced_offset));
        }
    }

    /// A replica's clients may read what it takes to be committed, so that is promised too.
    pub(super) fn hear_commit(&mut self, offset: u64, outside: &mut Outside) {
        let offset = offset.min(self.offset());
        for end in self.commits.offset.max(offset.saturating_sub(8)) + 1..=offset {
            let write = self.data[end as usize - 1];
            if write != 0 && self.member.charter().is_established() {
                outside.ledger.promise(write, end, self.member.charter());
            }
        }
        self.commits.offset = self.commits.offset.max(offset);
    }

    pub(super) fn adopt_charter(&mut self, charter: Charter) {
        if charter.group != 0 {
            self.config.wanted_voters = charter.wanted;
        }
        self.commits.charter_offset = self.offset();
        self.member.adopt(charter);
    }

    pub(super) fn release_replies(&mut self, outside: &mut Outside) {
        let committed_offset = self.committed_offset();
        while let Some(offset) = self.held_replies.pop_front_if(|offset| *offset <= committed_offset) {
            outside.ledger.promise(self.data[offset as usize - 1], offset, self.member.charter());
            outside.count(if self.is_on() { "quorum writes" } else { "async writes" });
            outside.acknowledged_ms[self.host] = outside.now_ms();
        }
    }

    pub(super) fn step_down(&mut self, outside: &mut Outside) {
        if self.is_on() {
            self.member.step_down();
            self.held_replies.clear();
            self.drop_replicas_if(|_| true, outside);
            self.generation += 1;
        }
    }

    pub(super) fn meet(&mut self, replica: &Standing, outside: &mut Outside) {
        let was_leading = self.member.lead().is_some();
        self.member.meet(replica);
        if was_leading && self.member.lead().is_none() {
            outside.note(self.host, format_args!("steps down on meeting {replica}"));
            self.step_down(outside);
        }
    }
}
