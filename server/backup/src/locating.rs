//! Which series a restore's URL means.

use std::io;

use crate::catalog::Catalog;
use crate::choice::Target;
use crate::records::is_id;
use crate::series::{BACKUPS, LOG, SHARDS, SNAPSHOTS, Series, manifest_of};
use crate::store::Store;

const MOST_SERIES_SHOWN: usize = 10;

pub struct Found {
    pub series: Series,
    /// In order. Only a cluster's has any.
    pub shards: Vec<String>,
    /// Beside any shard's.
    pub has_own_backups: bool,
}

impl Found {
    /// `folders` are those of the store. `None` if it is no series.
    fn at(store: Store, folders: &[String]) -> io::Result<Option<Self>> {
        let has = |name| folders.iter().any(|folder| folder == name);
        let mut shards = if has(SHARDS) { store.folders(SHARDS)? } else { Vec::new() };
        // Or it is a store, with a series of that name.
        shards.retain(|name| ![BACKUPS, LOG, SHARDS, SNAPSHOTS].contains(&name.as_str()));
        shards.sort();
        let has_own_backups = has(BACKUPS);
        Ok((has_own_backups || !shards.is_empty()).then_some(Self {
            series: Series { store },
            shards,
            has_own_backups,
        }))
    }

    pub fn first_unknown<'a>(&self, mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
        names.find(|name| self.shards.iter().all(|known| known != name))
    }

    fn has_backup(&self, name: &str) -> io::Result<bool> {
        for series in [self.series.clone()].into_iter().chain(self.shards.iter().map(|it| self.series.shard(it))) {
            if series.store.size(&manifest_of(name))?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn describe(&self) -> io::Result<String> {
        let contents = match self.shards.len() {
            0 => self.series.read_catalog(&Catalog::default())?.describe_windows(),
            count => format!("A cluster's, with {count} shards"),
        };
        Ok(format!("{} ({contents})", self.series.url()))
    }
}

pub fn split_off_run(url: &str) -> (&str, Option<&str>) {
    let run = url.trim_end_matches('/').rsplit_once(&format!("/{LOG}/")).filter(|(_, id)| is_id(id));
    run.map_or((url, None), |(url, id)| (url, Some(id)))
}

pub fn split_off_shard(url: &str) -> Option<(&str, &str)> {
    url.rsplit_once(&Series::folder_of_shard("")).filter(|(_, name)| !name.contains('/'))
}

pub fn find_series(store: Store, target: &Target) -> io::Result<Found> {
    let folders = store.folders("")?;
    if let Some(found) = Found::at(store.clone(), &folders)? {
        return Ok(found);
    }
    let mut found = Vec::new();
    for store in folders.iter().map(|folder| store.within(folder)) {
        found.extend(Found::at(store.clone(), &store.folders("")?)?);
    }
    if let Some(name) = target.backup.as_ref().filter(|_| found.len() > 1) {
        let verdicts = found.iter().map(|it| it.has_backup(name)).collect::<io::Result<Vec<_>>>()?;
        if verdicts.contains(&true) {
            found = found.into_iter().zip(verdicts).filter_map(|(series, has_it)| has_it.then_some(series)).collect();
        }
    }
    match found.len() {
        0 => Err(io::Error::other(
            "no backups are there. The URL must be a backup-url, or that and a series' name, and not a snapshot's own",
        )),
        1 => Ok(found.remove(0)),
        count => {
            let choices = found.iter().rev().take(MOST_SERIES_SHOWN).map(Found::describe);
            Err(io::Error::other(format!(
                "{count} instances have backups there. Give one's URL: {}",
                choices.collect::<io::Result<Vec<_>>>()?.join(", ")
            )))
        }
    }
}
