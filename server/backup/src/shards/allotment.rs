//! Giving each slot to one of the shards that claim it.

use std::cmp::Reverse;

use keelkv_topology::cluster::Slots;

use super::{Part, Verdict, abridge};

/// Why some shards' states make no cluster.
pub struct Misfit<'a> {
    parts: Vec<Part<'a>>,
    faults: Vec<String>,
    pub has_unowned: bool,
}

/// A shard has all of a slot's keys for as long as it claims it, unless it is moving them one by one. So either of two
/// claims would be whole, and the later wins. With no claim the source may have deleted the keys, and the target may lack some.
pub fn allot(mut parts: Vec<Part>) -> Result<Verdict, Misfit> {
    parts.sort_by_key(|part| Reverse(part.claim.epoch));
    let (mut taken, mut faults, mut warnings) = (Slots::default(), Vec::new(), Vec::new());
    for index in 0..parts.len() {
        let (earlier, [part, ..]) = parts.split_at_mut(index) else { unreachable!("the index is below the length") };
        let (name, epoch, lost) = (&part.shard.name, part.claim.epoch, part.slots.intersection(&taken));
        for winner in earlier.iter().take_while(|_| !lost.is_empty()) {
            let (other, both) = (&winner.shard.name, winner.slots.intersection(&lost));
            let conflict = || format!("the shards {other} and {name} both claim the slots {}", describe(&both));
            match winner.claim.epoch {
                _ if both.is_empty() => {}
                higher if higher > epoch => warnings.push(format!("{}. {other} has the higher epoch", conflict())),
                _ => faults.push(format!("{}, with the same epoch, {epoch}", conflict())),
            }
        }
        part.slots = part.slots.without(&lost);
        taken = taken.union(&part.slots);
        let split = part.slots.intersection(&part.claim.migrating());
        if !split.is_empty() {
            faults.push(format!("the shard {name} was moving the slots {} key by key", describe(&split)));
        }
    }
    parts.sort_by_key(|part| &part.shard.name);
    let unowned = Slots::all().without(&taken);
    if !unowned.is_empty() {
        faults.insert(0, format!("no shard owns the slots {}", describe(&unowned)));
    }
    match faults.is_empty() {
        true => Ok(Verdict { parts, warnings }),
        false => Err(Misfit { parts, faults, has_unowned: !unowned.is_empty() }),
    }
}

impl Misfit<'_> {
    pub fn describe(&self) -> String {
        let holdings =
            self.parts.iter().map(|part| format!("{} has {}", part.shard.name, describe(&part.claim.slots())));
        let faults = abridge(self.faults.iter().cloned(), "; ");
        if self.parts.is_empty() { faults } else { format!("{faults}. Of the shards, {}", abridge(holdings, ", ")) }
    }
}

fn describe(slots: &Slots) -> String {
    if slots.is_empty() { "none".to_owned() } else { abridge(slots.to_string().split(' ').map(str::to_owned), " ") }
}
