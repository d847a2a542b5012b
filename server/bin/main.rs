//! The `keelkv` server.

#![forbid(unsafe_code)]

mod wiring;

use std::env;
use std::error::Error;
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use keelkv_config::Config;

const USAGE: &str = "\
keelkv: a Redis-compatible server

Usage: keelkv [FILE] [-] [--DIRECTIVE VALUE ...]
       keelkv --sentinel [FILE] [--DIRECTIVE VALUE ...]
       keelkv --proxy [FILE] --proxy-seed HOST:PORT ... [--DIRECTIVE VALUE ...]
       keelkv --check FILE [--fix]
       keelkv --version | --help

FILE is a redis.conf or valkey.conf, and - reads one from standard input.
Directives given as flags override the file.
--sentinel runs a Sentinel, which keeps its state in FILE.
--proxy runs one endpoint for a cluster, for clients that know nothing of slots.
--check reads an RDB file, or an AOF's folder, manifest or file, and says what it
holds or what is wrong. With --fix it cuts a torn AOF tail, keeping a copy.

Examples:
  keelkv --port 7777 --admin-port 8080
  keelkv /etc/redis/redis.conf --maxmemory 2gb --maxmemory-policy allkeys-lru";

fn main() -> ExitCode {
    match run(env::args_os().skip(1).collect()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("keelkv: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Vec<OsString>) -> Result<(), Box<dyn Error>> {
    let answer = match (arguments.first().and_then(|flag| flag.to_str()), &arguments[..]) {
        (Some("-h" | "--help"), _) => USAGE.to_owned(),
        (Some("-v" | "--version"), _) => format!("keelkv {}", env!("CARGO_PKG_VERSION")),
        (Some("--check" | "--fix"), _) => check(&arguments)?,
        _ => return Ok(serve(Config::load(arguments.into_iter().chain(implied_flag()))?)?),
    };
    Ok(writeln!(io::stdout(), "{answer}")?)
}

fn serve(config: Config) -> Result<(), keelkv_node::Error> {
    if config.is_proxy() { keelkv_proxy::run(config) } else { keelkv_node::run(config, wiring::start_admin_api) }
}

/// A link or a copy named like `redis-sentinel` is a Sentinel.
fn implied_flag() -> Option<OsString> {
    env::args_os()
        .next()
        .filter(|program| program.as_encoded_bytes().ends_with(b"-sentinel"))
        .map(|_| "--sentinel".into())
}

fn check(arguments: &[OsString]) -> Result<String, Box<dyn Error>> {
    let has = |flag: &str| arguments.iter().any(|word| word == flag);
    match arguments.iter().filter(|word| *word != "--check" && *word != "--fix").collect::<Vec<_>>()[..] {
        [file] if has("--check") => Ok(keelkv_node::check(file.as_ref(), has("--fix"))?),
        _ => Err("usage: keelkv --check FILE [--fix]".into()),
    }
}
