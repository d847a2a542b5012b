//! `keelkv-bench` measures keelkv beside Redis and Valkey, and prints Markdown.
//!
//! Each module in [`parts`] declares its rows and holds its method. The rest is their equipment: [`server`] starts
//! processes, [`template`] encodes requests, [`load`] sends them and [`skim`] counts the replies.

#![forbid(unsafe_code)]

mod control;
mod load;
mod machine;
mod options;
mod parts;
mod report;
mod server;
mod skim;
mod statistics;
mod template;
mod wait;
mod zipf;

use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Parser;

use crate::options::Options;
use crate::parts::Plan;
use crate::server::Program;

fn main() -> ExitCode {
    let Err(error) = run(&Options::parse()) else { return ExitCode::SUCCESS };
    // Ctrl-C reaches the servers too, and the errors which that causes are beside the point.
    let error = wait::check_interrupt().err().unwrap_or(error);
    eprintln!("keelkv-bench: {error:#}");
    ExitCode::FAILURE
}

fn run(options: &Options) -> Result<()> {
    wait::catch_interrupts()?;
    let paths = [vec![options.server()?], options.peers()?].concat();
    let plan = Plan {
        programs: paths.into_iter().map(Program::identify).collect::<Result<_>>()?,
        rounds: options.rounds(),
        only: options.only.clone().unwrap_or_default(),
        quick: options.quick,
    };
    let parts: Vec<_> = options.parts().iter().filter(|part| part.has_rows_in(&plan)).collect();
    ensure!(!parts.is_empty(), "no row has \"{}\" in its name", plan.only);

    println!("{}. {}.", machine::describe()?, plan.names().collect::<Vec<_>>().join(", "));
    if plan.quick {
        println!("\nA quick run: too small and too short to compare the servers by.");
    }
    parts.into_iter().try_for_each(|part| part.run(&plan))
}
