//! What scraping `/metrics` costs. The peers have no such page, so only keelkv is measured.
//!
//! All of the server's threads share one core, so the page's formatting counts against the throughput too.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use fastrand::Rng;

use super::Plan;
use crate::load::{self, Load, Script};
use crate::machine::{self, Pinning};
use crate::report::{self, Table};
use crate::server::{self, Server};
use crate::statistics::median;
use crate::template::Template;
use crate::wait::{self, PATIENCE};

pub const NAME: &str = "Scraping";
const CLIENTS: usize = 50;
const PIPELINE: usize = 16;
const SCRAPE_PERIOD: Duration = Duration::from_millis(100);
/// A difference this small needs many short rounds.
const PAIRS_A_ROUND: u64 = 5;

/// Each adds its series to the page, as an application's commands would.
const USED_COMMANDS: &str = "SET s 1; GET s; INCR s; DECR s; STRLEN s; EXISTS s; EXPIRE s 9; TTL s; TYPE s; DEL s; \
    HSET h f 1; HGET h f; HINCRBY h f 1; HLEN h; HDEL h f; LPUSH l a; RPUSH l b; LLEN l; LPOP l; RPOP l; \
    SADD t m; SCARD t; SISMEMBER t m; SREM t m; ZADD z 1 m; ZSCORE z m; ZRANK z m; ZCARD z; ZREM z m; PING";

struct Scale {
    items: u64,
    time: Duration,
    scrapes: u32,
}

const FULL: Scale = Scale { items: 1_000_000, time: Duration::from_secs(1), scrapes: 1000 };
const QUICK: Scale = Scale { items: 20_000, time: Duration::from_millis(100), scrapes: 20 };

pub fn run(plan: &Plan) -> Result<()> {
    let (scale, pairs) = (if plan.quick { QUICK } else { FULL }, plan.rounds * PAIRS_A_ROUND);
    let port = server::free_port()?;
    let server = plan.programs[0].start(&["--admin-port", &port.to_string()])?;
    let mut control = server.control()?;
    USED_COMMANDS.split("; ").try_for_each(|command| control.call(command).map(drop))?;
    load::fill(&server, "SET key:{n} {value:64}", scale.items)?;
    let pinning = Pinning::new()?;
    pinning.pin_server(server.pid())?;

    let [alone, scraped, loss_percent] = throughputs(&server, port, &scale, pairs)?;
    let [loop_us, process_us] = cpu_us_a_scrape(&server, port, scale.scrapes)?;
    report::heading(
        NAME,
        &format!(
            "`GET` x{PIPELINE} from {CLIENTS} clients over {} items, with and without a scrape every \
             {SCRAPE_PERIOD:?}: medians of {pairs} pairs of rounds. CPU times are means of {} scrapes while idle.",
            scale.items, scale.scrapes
        ),
    );
    let table = Table::start("Figure", plan.names().take(1));
    table.row("Thousands/s, alone", [format!("{alone:.0}")]);
    table.row("Thousands/s, scraped", [format!("{scraped:.0}")]);
    table.row("Throughput lost, %", [format!("{loss_percent:.1}")]);
    table.row("Loop µs a scrape", [format!("{loop_us:.0}")]);
    table.row("Process µs a scrape", [format!("{process_us:.0}")]);
    table.row("Page, KB", [format!("{:.0}", scrape(port)? as f64 / 1000.0)]);
    Ok(())
}

/// Alone, scraped, and the percentage between them. The two of a pair take turns to go first.
fn throughputs(server: &Server, port: u16, scale: &Scale, pairs: u64) -> Result<[f64; 3]> {
    let (template, mut random) = (Template::parse("GET key:{n}")?, Rng::with_seed(1));
    let script = Script::of_items(&template, (0..scale.items).map(|_| random.u64(..scale.items)));
    let mut load = Load::connect(server, CLIENTS)?;
    let mut samples = [Vec::new(), Vec::new()];
    for pair in 0..pairs {
        for is_scraped in [pair % 2 == 0, pair % 2 != 0] {
            let mut play = || load.thousands_a_second(&script, PIPELINE, scale.time);
            samples[usize::from(is_scraped)].push(if is_scraped { while_scraping(port, play) } else { play() }?);
        }
    }
    let [alone, scraped] = &samples;
    let losses: Vec<_> = alone.iter().zip(scraped).map(|(alone, scraped)| 100.0 * (1.0 - scraped / alone)).collect();
    Ok([median(alone), median(scraped), median(&losses)])
}

fn while_scraping<T>(port: u16, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (working, ended) = mpsc::channel::<()>();
    let scraper = thread::spawn(move || -> Result<()> {
        let mut due_at = Instant::now();
        while ended.recv_timeout(due_at.saturating_duration_since(Instant::now())) == Err(RecvTimeoutError::Timeout) {
            scrape(port)?;
            due_at += SCRAPE_PERIOD;
        }
        Ok(())
    });
    let outcome = work();
    drop(working);
    scraper.join().map_err(|_| anyhow!("the scraper has panicked"))?.and(outcome)
}

/// On the loop's thread, which is the process's first, and on all of them.
fn cpu_us_a_scrape(server: &Server, port: u16, scrapes: u32) -> Result<[f64; 2]> {
    let pid = server.pid();
    let read = || anyhow::Ok([machine::thread_time_ns(pid, pid)?, machine::cpu_time_ns(pid)?]);
    let before_ns = read()?;
    (0..scrapes).try_for_each(|_| wait::check_interrupt().and_then(|()| scrape(port)).map(drop))?;
    let after_ns = read()?;
    Ok([0, 1].map(|index| after_ns[index].saturating_sub(before_ns[index]) as f64 / 1000.0 / f64::from(scrapes)))
}

/// On a new connection, which costs more than Prometheus's kept one. Returns the response's size.
fn scrape(port: u16) -> Result<usize> {
    let (mut stream, mut response) = (TcpStream::connect((Ipv4Addr::LOCALHOST, port))?, String::new());
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
    stream.read_to_string(&mut response)?;
    ensure!(response.starts_with("HTTP/1.1 200"), "/metrics answers {:?}", response.lines().next().unwrap_or_default());
    Ok(response.len())
}
