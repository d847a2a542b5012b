//! Cluster mode, on real nodes.

mod channels;
mod failovers;
mod fixtures;
mod interrupted_moves;
mod membership;
mod moves;
mod passages;
mod routing;
mod starting;
#[path = "../support/mod.rs"]
mod support;
