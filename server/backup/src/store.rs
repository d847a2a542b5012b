//! The objects under one URL. Each error names the object and the cause.

use std::io;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutPayload};

use crate::client::{Location, Patience, explain, runtime};

#[derive(Clone)]
pub struct Store {
    location: Location,
    patience: Patience,
    /// By [`Patience`]. They are made on first use, since that reads files.
    clients: Arc<[OnceLock<Arc<dyn ObjectStore>>; 2]>,
}

pub struct Listed {
    /// In its folder.
    pub name: String,
    pub bytes: u64,
    pub written_at: Timestamp,
}

impl Store {
    pub fn new(mut location: Location) -> Self {
        while location.url.ends_with('/') && !location.prefix().is_empty() {
            location.url.pop();
        }
        Self { location, patience: Patience::Brief, clients: Arc::default() }
    }

    pub fn within(&self, folder: &str) -> Self {
        Self { location: Location { url: self.url_of(folder), ..self.location.clone() }, ..self.clone() }
    }

    pub fn patient(&self) -> Self {
        Self { patience: Patience::Long, ..self.clone() }
    }

    pub fn url(&self) -> &str {
        &self.location.url
    }

    pub fn url_of(&self, name: &str) -> String {
        format!("{}/{name}", self.url().strip_suffix('/').unwrap_or(self.url()))
    }

    pub fn client(&self) -> object_store::Result<Arc<dyn ObjectStore>> {
        let slot = &self.clients[self.patience as usize];
        let client = slot.get().cloned().map_or_else(|| self.location.connect(self.patience), Ok)?;
        Ok(Arc::clone(slot.get_or_init(|| client)))
    }

    pub fn path(&self, name: &str) -> object_store::Result<Path> {
        Ok(Path::from_url_path(format!("{}/{name}", self.location.prefix()))?)
    }

    /// `verb` is for an error.
    pub fn wait<T>(
        &self,
        verb: &str,
        name: &str,
        work: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        let describe = |error| io::Error::other(format!("cannot {verb} {}: {}", self.url_of(name), explain(&error)));
        runtime()?.block_on(work).map_err(describe)
    }

    /// `None` if there is no such object.
    pub fn wait_to_read<T>(
        &self,
        name: &str,
        work: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<Option<T>> {
        self.wait("read", name, async {
            match work.await {
                Err(object_store::Error::NotFound { .. }) => Ok(None),
                outcome => outcome.map(Some),
            }
        })
    }

    pub fn size(&self, name: &str) -> io::Result<Option<u64>> {
        self.wait_to_read(name, async { Ok(self.client()?.head(&self.path(name)?).await?.size) })
    }

    pub fn write(&self, name: &str, payload: PutPayload) -> io::Result<()> {
        self.wait("write", name, async { self.client()?.put(&self.path(name)?, payload).await.map(drop) })
    }

    /// `None` if there is no such object. Of a larger one than `most_bytes`, it gives nothing.
    pub fn read(&self, name: &str, most_bytes: u64) -> io::Result<Option<Bytes>> {
        self.wait_to_read(name, async {
            let found = self.client()?.get(&self.path(name)?).await?;
            if found.meta.size > most_bytes { Ok(Bytes::new()) } else { found.bytes().await }
        })
    }

    /// Gives `visit` each object of a folder whose name comes after `after`, in any order.
    pub fn list(&self, folder: &str, after: Option<&str>, mut visit: impl FnMut(Listed)) -> io::Result<()> {
        self.wait("list", folder, async {
            let (client, path) = (self.client()?, self.path(folder)?);
            let mut objects = match after {
                Some(name) => client.list_with_offset(Some(&path), &self.path(&format!("{folder}/{name}"))?),
                None => client.list(Some(&path)),
            };
            while let Some(object) = objects.try_next().await? {
                let written_at = Timestamp::from_microsecond(object.last_modified.timestamp_micros());
                let name = object.location.filename().unwrap_or_default().to_owned();
                if object.location.parts().count() == path.parts().count() + 1 {
                    visit(Listed { name, bytes: object.size, written_at: written_at.unwrap_or_default() });
                }
            }
            Ok(())
        })
    }

    pub fn folders(&self, folder: &str) -> io::Result<Vec<String>> {
        let listing =
            self.wait("list", folder, async { self.client()?.list_with_delimiter(Some(&self.path(folder)?)).await })?;
        Ok(listing.common_prefixes.iter().filter_map(Path::filename).map(str::to_owned).collect())
    }

    /// One that has gone already is no error.
    pub fn delete(&self, folder: &str, names: Vec<String>) -> io::Result<()> {
        self.wait("delete from", folder, async {
            let paths: Vec<_> = names.iter().map(|name| self.path(&format!("{folder}/{name}"))).collect();
            let mut outcomes = self.client()?.delete_stream(stream::iter(paths).boxed());
            while let Some(outcome) = outcomes.next().await {
                if !matches!(outcome, Err(object_store::Error::NotFound { .. })) {
                    outcome?;
                }
            }
            Ok(())
        })
    }
}
