//! Redis Cluster.

mod slots;

pub use slots::{SLOT_COUNT, Slot, Slots};
