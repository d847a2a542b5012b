//! Quorum durability: Raft's rules for commits and elections, laid over the replication stream.
//!
//! The stream is the log. A primary puts a [`Charter`] in it when its epoch begins, and for each change of voters. A
//! write is committed once most voters hold it. Sentinel is the elector: it [fences](Member::fence) most voters with a
//! new epoch, which stops them helping any earlier primary, and [promotes](elect) one that has all that they have.
//!
//! A member's [`Pledge`] must be on disk before anything that follows from it is sent.

mod charter;
mod election;
mod lead;
mod member;
mod pledge;

pub use charter::{Charter, LEAST_VOTERS, MOST_VOTERS, MemberId, Standing};
pub use election::{elect, newest_charter};
pub use lead::Lead;
pub use member::{Member, Objection, Stored};
pub use pledge::{Keeping, Pledge};
