//! The text of each library of functions. It belongs to no database, but is saved and counted as a change like a key.

use std::sync::Arc;

use crate::Keyspace;

impl Keyspace {
    /// In the order of their names.
    pub fn libraries(&self) -> impl Iterator<Item = &Arc<[u8]>> {
        self.libraries.values()
    }

    /// `None` removes it.
    pub fn set_library(&mut self, name: &str, source: Option<Arc<[u8]>>) {
        self.changes += 1;
        match source {
            Some(source) => self.libraries.insert(name.to_owned(), source),
            None => self.libraries.remove(name),
        };
    }
}
