//! Who may be promoted.

use super::{Charter, Standing};

/// A primary that restarts empty founds a group of its own, which must not win over the one that has the data.
pub fn newest_charter<'a>(standings: impl Iterator<Item = &'a Standing>) -> Option<&'a Charter> {
    let standings: Vec<_> = standings.collect();
    let outdates = |later: &Standing, earlier: &Standing| {
        let may_lack_data = !later.charter.is_established() && later.offset < earlier.offset;
        later.charter.succeeds(&earlier.charter) && (earlier.charter.is_on() || !may_lack_data)
    };
    let current = standings.iter().filter(|one| !standings.iter().any(|other| outdates(other, one)));
    current.max_by_key(|one| (one.charter.is_established(), one.position())).map(|newest| &newest.charter)
}

/// Of the members that have answered a fence for `epoch`, those that have every committed write, newest first.
///
/// A candidate needs most of its own charter's voters to be fenced, intact and no newer. That is N - W + 1 of them for
/// an odd N. For an even one, which every change of voters passes through, fewer than most would not be safe.
pub fn elect(answers: &[Standing], epoch: u64) -> Vec<&Standing> {
    let group = newest_charter(answers.iter()).map_or(0, |newest| newest.group);
    let counts = |answer: &&Standing| answer.charter.group == group && answer.fence == epoch && answer.is_intact;
    let fenced: Vec<_> = answers.iter().filter(counts).filter(|_| group != 0).collect();
    let has_support = |candidate: &&Standing| {
        let supports = |voter: &&u64| {
            fenced.iter().any(|answer| answer.member == **voter && answer.position() <= candidate.position())
        };
        // One that has just been removed may be the only one that the rest are no newer than.
        let is_listed = fenced.iter().any(|answer| answer.charter.voters.contains(&candidate.member));
        let Standing { charter, .. } = candidate;
        !charter.is_on() || (is_listed && charter.voters.iter().filter(supports).count() >= charter.majority())
    };
    let mut candidates: Vec<_> = fenced.iter().copied().filter(has_support).collect();
    candidates.sort_by_key(|candidate| std::cmp::Reverse((candidate.is_voter(), candidate.position())));
    candidates
}
