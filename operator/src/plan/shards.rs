//! What cannot go with `spec.shards`, or without it.

use super::Refusal;
use crate::cluster::Live;
use crate::instance::{Component, Instance, shard_of};
use crate::resource::{Durability, LEAST_SHARDS, MOST_NODES, MOST_SHARDS, Spec};

pub fn check(spec: &Spec) -> Result<(), Refusal> {
    match spec.shards {
        None if spec.proxy.is_some() => Err(Refusal::of("proxy", "it needs spec.shards")),
        None => Ok(()),
        Some(shards) if !(LEAST_SHARDS..=MOST_SHARDS).contains(&shards) => Err(Refusal::of(
            "shards",
            format_args!("must be from {LEAST_SHARDS} to {MOST_SHARDS}, since a failover needs most primaries' votes"),
        )),
        Some(shards) if shards.saturating_mul(spec.replicas) > MOST_NODES => {
            Err(Refusal::of("shards", format_args!("with spec.replicas, that is more than {MOST_NODES} members")))
        }
        Some(_) if spec.durability == Durability::Quorum => {
            Err(Refusal::of("durability", "quorum needs Sentinels to elect its primary, and shards have none"))
        }
        Some(_) if spec.followed_source().is_some() => {
            Err(Refusal::of("bootstrap.fromRedis", "shards cannot follow a server outside their cluster"))
        }
        Some(_) if spec.backup.as_ref().is_some_and(|backup| backup.retention.count == Some(1)) => Err(Refusal::of(
            "backup.retention.count",
            "must be 2 or more, since a shard prunes its last backup before the others have their next",
        )),
        Some(_) => Ok(()),
    }
}

pub fn check_unchanged(instance: &Instance, spec: &Spec, live: &Live) -> Result<(), Refusal> {
    let is_sharded = spec.shards.is_some();
    match live.any_members(instance) {
        Some(set) if shard_of(&set).is_some() != is_sharded => {
            Err(Refusal::of("shards", "cannot be added or removed: that takes a new instance"))
        }
        // It would start empty, beside the data.
        None if live.claims_of(Component::Member).any(|claim| shard_of(claim).is_some() != is_sharded) => {
            let had = if is_sharded { "no shards" } else { "shards" };
            let cause = format!(
                "an earlier instance of this name had {had}, and has left volumes. Delete its claims or choose another name"
            );
            Err(Refusal::of("shards", cause))
        }
        _ => Ok(()),
    }
}
