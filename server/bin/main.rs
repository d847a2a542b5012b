//! The `keelkv` server.

#![forbid(unsafe_code)]

use std::env;
use std::error::Error;
use std::process::ExitCode;

use keelkv_node::config::Config;

const USAGE: &str = "\
keelkv: a Redis-compatible server

Usage: keelkv [FILE] [-] [--DIRECTIVE VALUE ...]
       keelkv --version | --help

FILE is a redis.conf or valkey.conf, and - reads one from standard input.
Directives given as flags override the file.

Examples:
  keelkv --port 7777
  keelkv /etc/redis/redis.conf --maxmemory 2gb --maxmemory-policy allkeys-lru";

fn main() -> ExitCode {
    match env::args_os().nth(1).as_ref().and_then(|flag| flag.to_str()) {
        Some("-h" | "--help") => println!("{USAGE}"),
        Some("-v" | "--version") => println!("keelkv {}", env!("CARGO_PKG_VERSION")),
        _ => {
            if let Err(error) = serve() {
                eprintln!("keelkv: {error}");
                return ExitCode::FAILURE;
            }
        }
    }
    ExitCode::SUCCESS
}

fn serve() -> Result<(), Box<dyn Error>> {
    Ok(keelkv_node::run(Config::load(env::args_os().skip(1))?)?)
}
