//! Metrics, traces and the log's formats, as a scraper, a collector and a log's reader get them.

mod collectors;
mod logs;
mod pushed_metrics;
mod receiver;
mod replication;
mod scraping;
mod spans;
#[path = "../support/mod.rs"]
mod support;
mod variables;
