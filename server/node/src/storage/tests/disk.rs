//! A disk in memory that notes, before each change, what a power cut would leave of it.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use fastrand::Rng;
use keelkv_persistence::{Disk, DiskFile};

/// The files that a restart finds.
pub type Image = BTreeMap<PathBuf, Vec<u8>>;

pub struct PowerCut {
    pub before: String,
    pub image: Image,
    /// [`State::promised`] at that moment.
    pub promised: u64,
}

#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

pub struct State {
    root: PathBuf,
    files: Vec<File>,
    names: Names,
    synced_names: Names,
    unsynced_links: Vec<Link>,
    random: Rng,
    /// For the test: how much a restart must find from now on.
    pub promised: u64,
    /// How many more changes succeed before one fails.
    pub fails_after: Option<usize>,
    pub cuts: Vec<PowerCut>,
    /// How many more syncs of a file may begin, if that is limited. The next waits.
    pub allowed_syncs: Option<usize>,
}

/// A folder has no file.
type Names = BTreeMap<PathBuf, Option<usize>>;

/// A change to names. It reaches the disk whole or not at all, and in any order with the others.
#[derive(Clone)]
struct Link {
    removed: Option<PathBuf>,
    added: Option<(PathBuf, Option<usize>)>,
}

#[derive(Default)]
struct File {
    bytes: Vec<u8>,
    synced: Vec<u8>,
    /// Linux drops what a failed sync was for, and lets the next one succeed.
    has_lost_pages: bool,
}

impl Link {
    fn apply(&self, names: &mut Names) {
        self.removed.iter().for_each(|path| _ = names.remove(path));
        names.extend(self.added.clone());
    }

    fn is_in(&self, folder: &Path) -> bool {
        self.removed.iter().chain(self.added.iter().map(|added| &added.0)).any(|path| path.parent() == Some(folder))
    }
}

impl State {
    /// Notes one cut that keeps nothing unsynced, and one that keeps some of it.
    fn before(&mut self, change: &str, path: &Path) -> io::Result<()> {
        for keeps_some in [false, true] {
            let image = self.image(keeps_some);
            self.cuts.push(PowerCut { before: format!("{change} {}", path.display()), image, promised: self.promised });
        }
        let fails = self.fails_after == Some(0);
        self.fails_after = self.fails_after.and_then(|changes| changes.checked_sub(1));
        if fails { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    /// Whether any file has `text`, synced or not.
    pub fn has_written(&self, text: &str) -> bool {
        self.files.iter().any(|file| String::from_utf8_lossy(&file.bytes).contains(text))
    }

    fn may_sync(&mut self) -> bool {
        let may_sync = self.allowed_syncs != Some(0);
        self.allowed_syncs = self.allowed_syncs.map(|syncs| syncs.saturating_sub(1));
        may_sync
    }

    pub fn image(&mut self, keeps_some: bool) -> Image {
        let (mut names, random) = (self.synced_names.clone(), &mut self.random);
        self.unsynced_links.iter().filter(|_| keeps_some && random.bool()).for_each(|link| link.apply(&mut names));
        let is_reachable =
            |path: &Path| path.parent().is_some_and(|folder| folder == self.root || names.contains_key(folder));
        let files = names.iter().filter(|(path, _)| is_reachable(path));
        let contents = |File { bytes, synced, .. }: &File, random: &mut Rng| match bytes.starts_with(synced) {
            true if keeps_some => {
                let mut kept = bytes[..random.usize(synced.len()..=bytes.len())].to_vec();
                kept.resize(if random.u8(..4) == 0 { bytes.len() } else { kept.len() }, 0);
                kept
            }
            false if keeps_some && random.bool() => bytes.clone(),
            _ => synced.clone(),
        };
        files.filter_map(|(path, file)| Some((path.clone(), contents(&self.files[(*file)?], random)))).collect()
    }

    fn link(&mut self, removed: Option<&Path>, added: Option<(&Path, Option<usize>)>) {
        let link = Link { removed: removed.map(Into::into), added: added.map(|(path, file)| (path.into(), file)) };
        link.apply(&mut self.names);
        self.unsynced_links.push(link);
    }

    fn find(&self, path: &Path) -> io::Result<usize> {
        let missing = || io::Error::new(ErrorKind::NotFound, format!("{} is missing", path.display()));
        self.names.get(path).copied().flatten().ok_or_else(missing)
    }
}

impl SimulatedDisk {
    pub fn new(root: &Path, image: &Image, seed: u64) -> Self {
        let folders = image.keys().filter_map(|path| Some((path.parent()?.to_owned(), None)));
        let names: Names = image.keys().cloned().zip((0..).map(Some)).chain(folders).collect();
        let files = image.values().map(|bytes| File { bytes: bytes.clone(), synced: bytes.clone(), ..File::default() });
        Self(Arc::new(Mutex::new(State {
            root: root.into(),
            files: files.collect(),
            synced_names: names.clone(),
            names,
            unsynced_links: Vec::new(),
            random: Rng::with_seed(seed),
            promised: 0,
            fails_after: None,
            cuts: Vec::new(),
            allowed_syncs: None,
        })))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl Disk for SimulatedDisk {
    fn open_at(&self, path: &Path, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        let state = self.state();
        Ok(Box::new(io::Cursor::new(state.files[state.find(path)?].bytes[offset as usize..].to_vec())))
    }

    fn length(&self, path: &Path) -> io::Result<Option<u64>> {
        let state = self.state();
        Ok(state.find(path).ok().map(|file| state.files[file].bytes.len() as u64))
    }

    fn claim(&self, path: &Path) -> io::Result<Arc<dyn DiskFile>> {
        let mut state = self.state();
        if state.find(path).is_err() {
            state.before("creating", path)?;
            let file = state.files.len();
            state.files.push(File::default());
            state.link(None, Some((path, Some(file))));
        }
        Ok(Arc::new(OpenFile { disk: self.clone(), file: state.find(path)?, path: path.into() }))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.state();
        state.before("renaming to", to)?;
        state.find(from).map(|file| state.link(Some(from), Some((to, Some(file)))))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut state = self.state();
        state.before("removing", path)?;
        state.find(path).map(|_| state.link(Some(path), None))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let state = self.state();
        let paths = state.names.keys().filter(|path| path.parent() == Some(folder));
        Ok(paths.map(|path| path.file_name().unwrap().to_str().unwrap().to_owned()).collect())
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let mut state = self.state();
        state.before("creating", folder).map(|()| state.link(None, Some((folder, None))))
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        let state = &mut *self.state();
        state.before("syncing", folder)?;
        state
            .unsynced_links
            .extract_if(.., |link| link.is_in(folder))
            .for_each(|link| link.apply(&mut state.synced_names));
        Ok(())
    }
}

struct OpenFile {
    disk: SimulatedDisk,
    file: usize,
    path: PathBuf,
}

impl DiskFile for OpenFile {
    /// One that fails writes half.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut state = self.disk.state();
        let outcome = state.before("writing", &self.path);
        let (bytes, file) =
            (&bytes[..bytes.len() / if outcome.is_ok() { 1 } else { 2 }], &mut state.files[self.file].bytes);
        file.resize(file.len().max(offset as usize + bytes.len()), 0);
        file[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        outcome
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        let mut state = self.disk.state();
        state.before("cutting", &self.path)?;
        let file = &mut state.files[self.file];
        file.bytes.resize(length as usize, 0);
        file.has_lost_pages &= length as usize > file.synced.len();
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        while !self.disk.state().may_sync() {
            std::thread::sleep(Duration::from_millis(1));
        }
        let bytes = self.disk.state().files[self.file].bytes.clone();
        // Long enough for a reply that does not wait for it to arrive, and for writes that it does not cover.
        std::thread::sleep(Duration::from_micros(300));
        let mut state = self.disk.state();
        let outcome = state.before("syncing", &self.path);
        let file = &mut state.files[self.file];
        file.has_lost_pages |= outcome.is_err();
        let is_overtaken = file.synced.starts_with(&bytes) && file.bytes.starts_with(&file.synced);
        if !file.has_lost_pages && !is_overtaken {
            file.synced = bytes;
        }
        outcome
    }
}
