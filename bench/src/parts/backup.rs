//! What a backup costs while clients overwrite the keys, and how long a restore takes beside a restart. The peers have
//! no backups, so keelkv is measured against itself.
//!
//! The store is a temporary folder, so no network counts, and a restore reads from the page cache as a restart does.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::Plan;
use super::snapshot::{self, PIPELINE, SAVE_LIMIT, Scale, WRITERS};
use crate::control::Control;
use crate::report::{self, Table};
use crate::server::{self, Program, Saved, Server};
use crate::statistics::median;
use crate::wait;

pub const NAME: &str = "Backup";

/// There is no child whose pages must be walked, so memory can be read often.
const FULL: Scale = Scale { memory_interval: Duration::from_millis(50), ..snapshot::FULL };
const QUICK: Scale = Scale { keys: 20_000, ..snapshot::QUICK };
const STORAGE: [(&str, Saved); 2] = [("dump.rdb", Saved::Rdb), ("appendonly yes", Saved::Aof)];

pub fn run(plan: &Plan) -> Result<()> {
    let (program, scale) = (&plan.programs[0], if plan.quick { QUICK } else { FULL });
    let store = server::new_folder()?;
    let url = |name| format!("file://{}", store.path().join(name).display());
    report::heading(
        NAME,
        &format!(
            "`BACKUP CREATE` of {} keys with values of 100 bytes to a folder, while {WRITERS} clients overwrite them at \
             random, {PIPELINE} at a time. Extra memory is the peak over that at rest, and its target is at most 10%. \
             Writes are in thousands a second.",
            scale.keys
        ),
    );
    let columns = ["MB at rest", "Extra MB", "Extra, %", "Writes before", "Writes during", "Ratio", "Seconds"];
    let table = Table::start("Log", columns.into_iter());
    for continuous in ["no", "yes"] {
        let server = program.start(&["--backup-url", &url(continuous), "--backup-continuous", continuous])?;
        table.row(&format!("backup-continuous {continuous}"), observe_backup(&server, &scale)?);
    }

    report::heading(
        "Restore",
        &format!(
            "Seconds from the start of the process until it serves: with `--restore-from` the first of those backups, \
             and from the files that it then saves. The ratio's target is at most 1.5. Medians of {} pairs of rounds.",
            plan.rounds
        ),
    );
    let table = Table::start("Storage", ["Restore", "Restart", "Ratio"].into_iter());
    for (name, saved) in STORAGE {
        let pairs = (0..plan.rounds).map(|_| time_starts(program, &url("no"), saved, scale.keys));
        let (restores, restarts): (Vec<_>, Vec<_>) = pairs.collect::<Result<_>>()?;
        let (restore, restart) = (median(&restores), median(&restarts));
        table.row(name, [restore, restart, restore / restart].map(|figure| format!("{figure:.2}")));
    }
    Ok(())
}

/// Returns the row's cells.
fn observe_backup(server: &Server, scale: &Scale) -> Result<[String; 7]> {
    let mut control = server.control()?;
    await_rest(&mut control)?;
    let resting_bytes = snapshot::fill_and_settle(server, scale)?;
    let before = snapshot::under_writes(server, scale, |_| wait::sleep(scale.settling))?;
    let during = snapshot::under_writes(server, scale, back_up)?;
    ensure!(control.info("backup")?.number("backup_log_gaps")? == 0, "the log was dropped, as the store is too slow");

    let extra_bytes = during.peak_bytes.saturating_sub(resting_bytes) as f64;
    let (rate_before, rate_during) = (before.thousands_a_second(), during.thousands_a_second());
    Ok([
        format!("{:.1}", resting_bytes as f64 / 1e6),
        format!("{:.1}", extra_bytes / 1e6),
        format!("{:.1}", 100.0 * extra_bytes / resting_bytes as f64),
        format!("{rate_before:.0}"),
        format!("{rate_during:.0}"),
        format!("{:.2}", rate_during / rate_before),
        format!("{:.2}", during.duration.as_secs_f64()),
    ])
}

fn back_up(control: &mut Control) -> Result<()> {
    control.call("BACKUP CREATE")?;
    await_rest(control)
}

/// Until no backup is running or due. A continuous log begins with one of its own.
fn await_rest(control: &mut Control) -> Result<()> {
    wait::until("backups to end", SAVE_LIMIT, || {
        let info = control.info("backup")?;
        let error = info.text("backup_last_error").or(info.text("backup_store_error"));
        ensure!(error.is_none(), "the backup failed: {}", error.unwrap_or_default());
        let is_due = info.text("backup_continuous") == Some("1") && info.text("backup_log_has_snapshot") != Some("1");
        Ok(info.text("backups_running") == Some("0") && !is_due)
    })
}

/// Returns the seconds of a restore, and of a restart on the same data.
fn time_starts(program: &Program, url: &str, saved: Saved, keys: u64) -> Result<(f64, f64)> {
    let (restored, restore) = program.time_start(&[&["--restore-from", url], saved.flags()].concat())?;
    snapshot::check_key_count(&restored, keys)?;
    // An AOF is there before anything is served.
    if matches!(saved, Saved::Rdb) {
        snapshot::save(&mut restored.control()?)?;
    }
    let (restarted, restart) = program.restart(restored, saved)?;
    snapshot::check_key_count(&restarted, keys)?;
    Ok((restore.as_secs_f64(), restart.as_secs_f64()))
}
