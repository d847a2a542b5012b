//! Which shard is to have which slots. Each that stays gets an even share. Nothing here does I/O.

use keelkv_topology::cluster::{SLOT_COUNT, Slots};

/// So that an interruption repeats little, and the status shows progress.
const MOST_SLOTS_A_MOVE: usize = 512;
const MOST_MOVES_AT_ONCE: usize = 16;
/// A drain may fill a shard to this much of `maxmemory`. The rest is for uneven slots, and for writes meanwhile.
const MOST_FILL_PERCENT: u128 = 90;

#[derive(Debug, PartialEq)]
pub struct Move {
    pub from: u32,
    pub to: u32,
    pub slots: Slots,
}

/// A shard's primary's.
#[derive(Clone, Copy, Default)]
pub struct Memory {
    pub used_bytes: u64,
    /// The part of that which would go with its slots.
    pub data_bytes: u64,
    pub limit_bytes: u64,
}

pub struct Balance {
    /// By shard.
    pub slots: Vec<Slots>,
    /// How many of the first shards stay.
    pub wanted: u32,
}

impl Balance {
    fn share(&self, shard: u32) -> usize {
        let (shard, wanted) = (shard as usize, self.wanted as usize);
        if shard < wanted { SLOT_COUNT / wanted + usize::from(shard < SLOT_COUNT % wanted) } else { 0 }
    }

    fn shards(&self) -> impl DoubleEndedIterator<Item = (u32, &Slots)> {
        (0..self.slots.len() as u32).zip(&self.slots)
    }

    /// Shards with how many slots they have too many, the last first.
    fn surpluses(&self) -> impl Iterator<Item = (u32, usize)> {
        let all = self.shards().rev().map(|(shard, slots)| (shard, slots.len().saturating_sub(self.share(shard))));
        all.filter(|&(_, count)| count > 0)
    }

    fn deficits(&self) -> impl Iterator<Item = (u32, usize)> {
        let all = self.shards().map(|(shard, slots)| (shard, self.share(shard).saturating_sub(slots.len())));
        all.filter(|&(_, count)| count > 0)
    }

    pub fn slots_to_move(&self) -> usize {
        self.surpluses().map(|(_, count)| count).sum()
    }

    pub fn unowned(&self) -> Slots {
        self.slots.iter().fold(Slots::all(), |rest, slots| rest.without(slots))
    }

    /// Shares out the slots that nobody has. If only some shards take theirs, the others are given the same next time.
    pub fn assignments(&self) -> Vec<(u32, Slots)> {
        let unowned = self.unowned();
        let mut rest = unowned.iter();
        let shares = self.deficits().map(|(shard, count)| (shard, rest.by_ref().take(count).collect::<Slots>()));
        shares.filter(|(_, slots)| !slots.is_empty()).collect()
    }

    /// The next round, in which no shard is in two moves.
    pub fn moves(&self) -> Vec<Move> {
        let pairs = self.surpluses().zip(self.deficits()).take(MOST_MOVES_AT_ONCE);
        let moves = pairs.map(|((from, surplus), (to, deficit))| {
            let (own, count) = (&self.slots[from as usize], surplus.min(deficit).min(MOST_SLOTS_A_MOVE));
            Move { from, to, slots: own.iter().skip(own.len() - count).collect() }
        });
        moves.collect()
    }

    /// The first shard that draining would fill too far, with the bytes that it would then use. `memory` is by shard.
    pub fn overflow(&self, memory: &[Memory]) -> Option<(u32, u64)> {
        let leaving =
            || self.shards().zip(memory).filter(|((shard, slots), _)| *shard >= self.wanted && !slots.is_empty());
        let data_bytes: u128 = leaving().map(|(_, memory)| u128::from(memory.data_bytes)).sum();
        let slot_count: usize = leaving().map(|((_, slots), _)| slots.len()).sum();
        self.deficits().find_map(|(shard, count)| {
            let Memory { used_bytes, limit_bytes, .. } = memory[shard as usize];
            let bytes = u128::from(used_bytes)
                + (data_bytes * count.min(slot_count) as u128).checked_div(slot_count as u128)?;
            (limit_bytes > 0 && bytes * 100 > u128::from(limit_bytes) * MOST_FILL_PERCENT)
                .then_some((shard, bytes as u64))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn formed(wanted: u32) -> Balance {
        let mut balance = Balance { slots: vec![Slots::default(); wanted as usize], wanted };
        balance.assignments().into_iter().for_each(|(shard, slots)| balance.slots[shard as usize] = slots);
        balance
    }

    /// Every `interrupted`th move fails. Returns how many slots have moved.
    fn reshard(balance: &mut Balance, wanted: u32, interrupted: usize) -> usize {
        balance.slots.resize(balance.slots.len().max(wanted as usize), Slots::default());
        balance.wanted = wanted;
        let (mut tries, mut moved) = (0, 0);
        while balance.slots_to_move() > 0 {
            let moves = balance.moves();
            assert!((1..=MOST_MOVES_AT_ONCE).contains(&moves.len()));
            for Move { from, to, slots } in moves {
                assert!(slots.len() <= MOST_SLOTS_A_MOVE && slots.without(&balance.slots[from as usize]).is_empty());
                tries += 1;
                if tries % interrupted != 0 {
                    balance.slots[from as usize] = balance.slots[from as usize].without(&slots);
                    balance.slots[to as usize] = balance.slots[to as usize].union(&slots);
                    moved += slots.len();
                }
            }
        }
        moved
    }

    #[test]
    fn forming_gives_even_ranges_however_often_it_is_interrupted() {
        let whole = formed(3).slots;
        assert_eq!(format!("{whole:?}"), "[[0-5461], [5462-10922], [10923-16383]]");
        let partial = Balance { slots: vec![Slots::default(), whole[1].clone(), Slots::default()], wanted: 3 };
        assert_eq!(partial.assignments(), [(0, whole[0].clone()), (2, whole[2].clone())]);
        assert!(formed(500).unowned().is_empty() && formed(3).assignments().is_empty());
    }

    #[test]
    fn resharding_moves_no_more_than_it_must_and_ends_even() {
        for (from, to, least) in [(3, 4, 4096), (4, 3, 4096), (3, 8, 10240), (8, 3, 10240), (64, 128, 8192)] {
            for interrupted in [2, usize::MAX] {
                let mut balance = formed(from);
                assert_eq!(reshard(&mut balance, to, interrupted), least, "{from} to {to}");
                assert!(balance.unowned().is_empty());
                assert!(balance.shards().all(|(shard, slots)| slots.len() == balance.share(shard)));
            }
        }
    }

    #[test]
    fn a_drain_must_leave_a_tenth_of_every_shard_free() {
        let memory =
            |used: [u64; 4]| used.map(|used_bytes| Memory { used_bytes, data_bytes: used_bytes, limit_bytes: 1000 });
        let draining = Balance { wanted: 3, ..formed(4) };
        assert_eq!(draining.overflow(&memory([670, 670, 670, 670])), None);
        assert_eq!(draining.overflow(&memory([680, 680, 680, 680])), Some((0, 906)));
        assert_eq!(draining.overflow(&memory([100, 100, 850, 300])), Some((2, 949)));
        let mut growing = formed(3);
        (growing.wanted, _) = (4, growing.slots.push(Slots::default()));
        assert_eq!(growing.overflow(&memory([990, 990, 990, 0])), None);
    }
}
