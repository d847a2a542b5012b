//! Talking to members and Sentinels.

mod backups;
mod link;
mod nodes;
mod reports;
mod source;
mod tuning;

pub use backups::{StoreReport, StoredBackup, StoredState};
pub use link::{Access, Link};
pub use nodes::{Entry, Export, ExportState, Map, Node};
pub use reports::{Listing, Report, Upstream, View};
pub use source::{Source, SourceReport};
pub use tuning::{Server, Tuning, try_directives, tune};
