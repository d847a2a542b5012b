//! Reading what all the shards of a series hold, and planning one's restore.

use std::io;
use std::thread;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use keelkv_topology::cluster::Slots;

use super::choice::judge;
use super::{Shard, Verdict};
use crate::catalog::{Catalog, LIVELY};
use crate::choice::Target;
use crate::claims::Claim;
use crate::restore::{Restore, Source};
use crate::series::Series;

const MOST_READERS: usize = 8;
/// A primary ships more than once in this time.
const SETTLING_TIME: Duration = Duration::from_secs(5);
/// The restores of a cluster are taken to begin within this time of each other.
const RESTORES_SPREAD: SignedDuration = SignedDuration::from_hours(1);

/// What a cluster node is to have.
pub struct Share {
    pub slots: Slots,
    /// What the data that it loads must say. It may have more slots.
    pub claim: Option<Claim>,
    /// The shards that have slots.
    pub owners: Vec<String>,
}

/// `run` is a shard's name, and the id of the only run whose log is taken for it.
pub fn plan(
    series: &Series,
    names: &[String],
    own_name: &str,
    run: Option<(&str, &str)>,
    target: &Target,
) -> io::Result<Restore> {
    let run_id = |name: &str| run.filter(|&(shard, _)| shard == name).map(|(_, id)| id.to_owned());
    let blank = |name: &String| Shard { name: name.clone(), run_id: run_id(name), ..Shard::default() };
    let shards = read(series, names.iter().map(blank).collect())?;
    let mut verdict = judge(&shards, target).map_err(io::Error::other)?;
    if target.time.is_none() && target.backup.is_none() {
        check_stillness(series, &shards, &mut verdict)?;
    }
    let own = verdict.part_of(own_name);
    let source =
        own.map(|part| Source::along(series.shard(own_name), &part.route, Some(part.route.time))).transpose()?;
    let share = Share {
        slots: own.map(|part| part.slots.clone()).unwrap_or_default(),
        claim: own.map(|part| part.claim.clone()),
        owners: verdict.owners().map(|part| part.shard.name.clone()).collect(),
    };
    let own_warnings = own.into_iter().flat_map(|part| part.shard.catalog.warnings_for(&part.route));
    Ok(Restore {
        source,
        time: own.map_or(verdict.time(), |part| part.route.time),
        windows: shards.iter().filter(|it| it.name == own_name).map(|it| it.catalog.describe_windows()).collect(),
        warnings: own_warnings.chain(verdict.warnings.iter().cloned()).collect(),
        share: Some(share),
    })
}

/// While a cluster ships, each restore finds another newest moment. They fit together only if no slot moves between them.
fn check_stillness(series: &Series, shards: &[Shard], verdict: &mut Verdict) -> io::Result<()> {
    let time = verdict.time();
    if Timestamp::now().duration_since(time) > LIVELY || verdict.owners().all(|part| part.route.legs.is_empty()) {
        return Ok(());
    }
    if !verdict.has_moves_since(shards, time.checked_sub(RESTORES_SPREAD).unwrap_or(Timestamp::MIN)) {
        verdict.warnings.push("the cluster may still be shipping, so other shards may restore later moments".into());
        return Ok(());
    }
    thread::sleep(SETTLING_TIME);
    match judge(&read(series, shards.to_vec())?, &Target::default()).is_ok_and(|later| later.time() == time) {
        true => Ok(()),
        false => Err(io::Error::other(format!(
            "the cluster is still shipping and its slots have moved lately, so its shards might not agree on the \
             newest moment. Give them all a restore-time, such as {time}"
        ))),
    }
}

/// Adds to what is known of each.
fn read(series: &Series, mut shards: Vec<Shard>) -> io::Result<Vec<Shard>> {
    let read_one = |shard: &mut Shard| {
        let own = series.shard(&shard.name);
        shard.catalog = Catalog { folder: Series::folder_of_shard(&shard.name), ..own.read_catalog(&shard.catalog)? };
        // In this order, since they are written before their segments.
        own.read_changes().map(|changes| shard.changes = changes)
    };
    let share = shards.len().div_ceil(MOST_READERS).max(1);
    thread::scope(|scope| {
        let readers = shards.chunks_mut(share).map(|some| {
            thread::Builder::new()
                .name("restore".to_owned())
                .spawn_scoped(scope, || some.iter_mut().try_for_each(read_one))
        });
        let readers = readers.collect::<io::Result<Vec<_>>>()?;
        readers.into_iter().try_for_each(|reader| reader.join().expect("a reader does not panic"))
    })?;
    Ok(shards)
}
