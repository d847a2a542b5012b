//! Data at rest, in Redis's formats. This crate turns bytes into keys and keys into bytes, and opens no file.

#![forbid(unsafe_code)]

pub mod rdb;
