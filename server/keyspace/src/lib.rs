//! Databases, values, expiry and eviction.

mod policy;

pub use policy::EvictionPolicy;
