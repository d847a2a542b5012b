//! An instance with shards. Each has a survey, and is rolled and scaled by the same steps as an instance without.
//!
//! The cluster alone elects primaries, and its nodes are the only record of who has which slots and what is moving.

mod acting;
mod balance;
mod membership;
mod observing;
mod placement;
mod status;
mod steps;
mod survey;
#[cfg(test)]
mod tests;

pub use status::describe;
pub use survey::Shards;
