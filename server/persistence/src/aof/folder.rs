//! An AOF's folder, and the steps that change it. A crash after any of them leaves an AOF that loads.

use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Arc;

use super::Increment;
use super::manifest::{Manifest, Part};
use crate::staged::purpose_of;
use crate::{Disk, DiskFile, Format, StagedFile, Stamp, about, remove_abandoned};

/// Where an AOF is: `dir`, `appenddirname` and `appendfilename`.
#[derive(Clone)]
pub struct Location {
    pub disk: Arc<dyn Disk>,
    pub parent: PathBuf,
    pub folder_name: String,
    pub name: String,
}

impl Location {
    /// The manifest's, if the increment's file is there. While it is the same, so is what [`Folder::lists`] says.
    pub fn stamp(&self, increment: &Increment) -> Option<Stamp> {
        let path = self.parent.join(&self.folder_name);
        self.disk.stamp(&path.join(increment.name())).and(self.disk.stamp(&path.join(self.manifest_name())))
    }

    fn manifest_name(&self) -> String {
        format!("{}.manifest", self.name)
    }
}

pub struct Folder {
    at: Location,
    path: PathBuf,
    /// Empty if there is none.
    manifest: Manifest,
    /// The AOF is one file beside the folder, as it was before Redis 7.
    is_single_file: bool,
}

impl Folder {
    /// Changes nothing.
    pub fn read(at: Location) -> io::Result<Self> {
        let path = at.parent.join(&at.folder_name);
        let mut folder = Self { at, path, manifest: Manifest::default(), is_single_file: false };
        let (disk, manifest_path) = (&*folder.at.disk, folder.path.join(folder.at.manifest_name()));
        if disk.length(&manifest_path)?.is_some() {
            folder.manifest = Manifest::read(disk, &manifest_path)?;
        }
        let is_half_upgraded =
            folder.manifest == folder.upgraded() && disk.length(&folder.path.join(&folder.at.name))?.is_none();
        folder.is_single_file =
            (folder.manifest.is_empty() || is_half_upgraded) && disk.length(&folder.single_file())?.is_some();
        Ok(folder)
    }

    /// The files to load, in order. There are none if there is no AOF.
    pub fn parts(&self) -> io::Result<Vec<PathBuf>> {
        if self.is_single_file {
            return Ok(vec![self.single_file()]);
        }
        if self.manifest.is_empty() {
            self.refuse_orphans()?;
        }
        Ok(self.manifest.parts().map(|part| self.path.join(&part.name)).collect())
    }

    /// Starting afresh would overwrite the files of an AOF whose manifest has been lost.
    fn refuse_orphans(&self) -> io::Result<()> {
        let (names, manifest_name) = (self.at.disk.list(&self.path)?, self.at.manifest_name());
        let was_being_created = names.iter().any(|name| purpose_of(name) == Some(&manifest_name));
        let is_part = |name: &&String| {
            let rest = name.strip_prefix(&self.at.name).and_then(|rest| rest.strip_prefix('.')?.split_once('.'));
            matches!(rest, Some((number, "base.rdb" | "base.aof" | "incr.aof")) if number.parse::<u64>().is_ok())
        };
        match names.iter().find(is_part).filter(|_| !was_being_created) {
            Some(name) => Err(about(&self.path.join(manifest_name))(io::Error::other(format!(
                "the manifest is missing, though {name} is there. Restore it, or move the folder away"
            )))),
            None => Ok(()),
        }
    }

    /// The bytes of the base, and of the increments.
    pub fn sizes(&self) -> io::Result<(u64, u64)> {
        let total = |parts: &[Part]| {
            let lengths = parts.iter().map(|part| self.at.disk.length(&self.path.join(&part.name)));
            lengths.map(|length| length.map(Option::unwrap_or_default)).sum::<io::Result<u64>>()
        };
        Ok((total(self.manifest.base.as_slice())?, total(&self.manifest.increments)?))
    }

    /// Opens an AOF that has been loaded, to add to it.
    pub fn resume(&mut self) -> io::Result<Increment> {
        if self.is_single_file {
            self.upgrade()?;
        }
        let Some(Part { name, .. }) = self.manifest.increments.last().cloned() else { return self.add_increment() };
        let path = self.path.join(&name);
        let file = self.at.disk.claim(&path)?;
        // The last process may have died with some of what has just been loaded, or its name, still unsynced.
        file.sync().map_err(about(&path))?;
        self.at.disk.sync_folder(&self.path)?;
        Ok(Increment { name, file, length: self.at.disk.length(&path)?.unwrap_or_default(), is_staged: false })
    }

    fn upgrade(&mut self) -> io::Result<()> {
        self.create()?;
        self.commit(self.stage(&self.upgraded())?, self.upgraded())?;
        self.at.disk.rename(&self.single_file(), &self.path.join(&self.at.name))?;
        self.is_single_file = false;
        self.at.disk.sync_folder(&self.path).and_then(|()| self.at.disk.sync_folder(&self.at.parent))
    }

    fn add_increment(&mut self) -> io::Result<Increment> {
        let (part, mut manifest) = (self.next_increment(), self.manifest.clone());
        let path = self.path.join(&part.name);
        let file = self.at.disk.claim(&path)?;
        file.set_length(0).and_then(|()| file.sync()).map_err(about(&path))?;
        self.at.disk.sync_folder(&self.path)?;
        manifest.increments.push(part.clone());
        self.commit(self.stage(&manifest)?, manifest)?;
        Ok(Increment { name: part.name, file, length: 0, is_staged: false })
    }

    /// Removes what rewrites have replaced.
    pub fn remove_history(&mut self) -> io::Result<()> {
        if self.manifest.history.is_empty() {
            return Ok(());
        }
        for part in &self.manifest.history {
            match self.at.disk.remove(&self.path.join(&part.name)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        let manifest = Manifest { history: Vec::new(), ..self.manifest.clone() };
        self.commit(self.stage(&manifest)?, manifest)
    }

    /// Removes what was being written when a process died.
    pub fn remove_abandoned(&self) -> io::Result<Vec<PathBuf>> {
        // Until there is a manifest, they are what tells a first rewrite's files from orphans.
        if self.manifest.is_empty() {
            return Ok(Vec::new());
        }
        remove_abandoned(&*self.at.disk, &self.path, |purpose| {
            let rest = purpose.strip_prefix(&self.at.name);
            matches!(rest, Some(".manifest" | ".base" | ".incr"))
                || rest.is_some_and(|rest| rest.ends_with(".incr.aof"))
        })
    }

    /// Whether a restart would load what is appended to this.
    pub fn lists(&self, increment: &Increment) -> bool {
        let is_there = || self.at.disk.length(&self.path.join(increment.name())).is_ok_and(|length| length.is_some());
        self.manifest.increments.iter().any(|part| part.name == increment.name()) && is_there()
    }

    /// `own_increment` names the file that this process is appending to, if there is one.
    pub fn rewrite(self, own_increment: Option<&str>) -> io::Result<Rewrite> {
        let is_own = self.manifest.increments.iter().any(|listed| Some(&*listed.name) == own_increment);
        let claim = if is_own { None } else { self.claim_last_increment()? };
        self.create()?;
        Ok(Rewrite { folder: self, is_own, _claim: claim, increment: None })
    }

    /// A server whose AOF was replaced would go on acknowledging writes to a file that has no name.
    fn claim_last_increment(&self) -> io::Result<Option<Arc<dyn DiskFile>>> {
        let Some(path) = self.manifest.increments.last().map(|part| self.path.join(&part.name)) else {
            return Ok(None);
        };
        match self.at.disk.length(&path)?.map(|_| self.at.disk.claim(&path)) {
            Some(Err(error)) if error.kind() == ErrorKind::ResourceBusy => Err(error),
            // A file that is missing or read-only can be replaced all the same.
            claim => Ok(claim.and_then(Result::ok)),
        }
    }

    fn create(&self) -> io::Result<()> {
        self.at.disk.create_folder(&self.path)?;
        self.at.disk.sync_folder(&self.at.parent)
    }

    fn stage(&self, manifest: &Manifest) -> io::Result<StagedFile> {
        let mut staged = StagedFile::create(&self.at.disk, &self.path, &self.at.manifest_name())?;
        staged.write_all(manifest.to_string().as_bytes())?;
        Ok(staged)
    }

    fn commit(&mut self, staged: StagedFile, manifest: Manifest) -> io::Result<()> {
        staged.commit(&self.path, &self.at.manifest_name())?;
        self.manifest = manifest;
        Ok(())
    }

    fn next_increment(&self) -> Part {
        self.unused_part(self.manifest.next_increment_sequence(), "incr.aof")
    }

    /// Skips the names that the manifest has, which a rewrite with the AOF off or a person's edit can leave in the way.
    fn unused_part(&self, from_sequence: u64, suffix: &str) -> Part {
        let part = |sequence| Part { name: format!("{}.{sequence}.{suffix}", self.at.name), sequence };
        let is_unused =
            |part: &Part| self.manifest.parts().chain(&self.manifest.history).all(|it| it.name != part.name);
        (from_sequence..).map(part).find(is_unused).expect("the manifest is finite")
    }

    fn single_file(&self) -> PathBuf {
        self.at.parent.join(&self.at.name)
    }

    /// The manifest of a single file that has moved into the folder.
    fn upgraded(&self) -> Manifest {
        Manifest { base: Some(Part { name: self.at.name.clone(), sequence: 1 }), ..Manifest::default() }
    }
}

/// Dropping it leaves the AOF as it was, but for the new increment if that is listed.
pub struct Rewrite {
    folder: Folder,
    /// The manifest lists the increment that this process is appending to.
    is_own: bool,
    /// Otherwise, this keeps other servers off the old files.
    _claim: Option<Arc<dyn DiskFile>>,
    /// What follows the new base. It is staged if it does not follow the old files too.
    increment: Option<(Part, Option<StagedFile>)>,
}

impl Rewrite {
    /// Opens the file for the commands after the snapshot. This process's own increment must have all those before it,
    /// synced.
    pub fn open_increment(&mut self) -> io::Result<Increment> {
        let (part, folder) = (self.folder.next_increment(), &mut self.folder);
        if self.is_own {
            self.increment = Some((part, None));
            return folder.add_increment();
        }
        let staged = StagedFile::create(&folder.at.disk, &folder.path, &format!("{}.incr", folder.at.name))?;
        let increment =
            Increment { name: part.name.clone(), file: Arc::clone(staged.file()), length: 0, is_staged: true };
        self.increment = Some((part, Some(staged)));
        Ok(increment)
    }

    pub fn stage_base(&self) -> io::Result<StagedFile> {
        StagedFile::create(&self.folder.at.disk, &self.folder.path, &format!("{}.base", self.folder.at.name))
    }

    pub fn finish(self, base: StagedFile, format: Format) -> io::Result<Folder> {
        let Self { mut folder, increment, .. } = self;
        let (part, staged_increment) = increment.unzip();
        let old = &folder.manifest;
        let suffix = if matches!(format, Format::Rdb(_)) { "base.rdb" } else { "base.aof" };
        let base_part = folder.unused_part(old.base.as_ref().map_or(1, |base| base.sequence + 1), suffix);
        let history =
            old.history.iter().chain(old.parts()).filter(|old| Some(*old) != part.as_ref()).cloned().collect();
        let manifest = Manifest { base: Some(base_part.clone()), history, increments: part.iter().cloned().collect() };

        // First, since it is what tells the files of a first rewrite that was cut short from orphans.
        let staged_manifest = folder.stage(&manifest)?;
        folder.at.disk.sync_folder(&folder.path)?;
        base.rename(&folder.path.join(base_part.name))?;
        if let (Some(part), Some(staged)) = (part, staged_increment.flatten()) {
            staged.rename(&folder.path.join(part.name))?;
        }
        folder.at.disk.sync_folder(&folder.path)?;
        folder.commit(staged_manifest, manifest)?;
        Ok(folder)
    }
}
