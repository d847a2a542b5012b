//! The programs that a Sentinel runs to tell of events, and to move clients.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use keelkv_commands::sentinel::{ScriptFacts, Setup};
use keelkv_topology::sentinel::{Action, Event, Severity, Timing};

/// Beyond this, the oldest that is waiting is dropped.
const MOST_QUEUED: usize = 256;
const MOST_RUNNING: usize = 16;
const MOST_ATTEMPTS: u32 = 10;

#[derive(Default)]
pub struct Scripts(Vec<Job>);

struct Job {
    words: Vec<String>,
    child: Option<Child>,
    /// When it began, or when it may.
    start: Instant,
    attempts: u32,
}

impl Scripts {
    pub fn queue_for(&mut self, action: &Action, setup: &Setup) {
        let words = match action {
            Action::Tell(event) if event.severity() == Severity::Warning => {
                let Some(extras) = event.watch.as_ref().and_then(|watch| setup.extras.get(watch)) else { return };
                vec![extras.notification_script.clone(), event.name.to_owned(), event.text.clone()]
            }
            Action::Redirect { watch, is_leader, from, to } => {
                let Some(extras) = setup.extras.get(watch) else { return };
                let (role, ports) =
                    (if *is_leader { "leader" } else { "observer" }, [from, to].map(|it| it.port.to_string()));
                let words =
                    [&extras.reconfig_script[..], watch, role, "start", &from.host, &ports[0], &to.host, &ports[1]];
                words.map(str::to_owned).into()
            }
            _ => return,
        };
        if words[0].is_empty() {
            return;
        }
        if let Some(oldest) = self.0.iter().position(|job| job.child.is_none()).filter(|_| self.0.len() >= MOST_QUEUED)
        {
            self.0.remove(oldest);
        }
        self.0.push(Job { words, child: None, start: Instant::now(), attempts: 0 });
    }

    pub fn attend(&mut self, timing: &Timing, events: &mut Vec<Event>) {
        let mut tell = |name, text| events.push(Event { name, text, watch: None });
        self.0.retain_mut(|job| job.look_in(timing, &mut tell));
        let mut running = self.0.iter().filter(|job| job.child.is_some()).count();
        self.0.retain_mut(|job| {
            if job.child.is_some() || running >= MOST_RUNNING || job.start > Instant::now() {
                return true;
            }
            (running, job.start, job.attempts) = (running + 1, Instant::now(), job.attempts + 1);
            // A bare name is a file in `dir`, and is not looked for in `PATH`.
            let spawned =
                Command::new(Path::new(".").join(&job.words[0])).args(&job.words[1..]).stdin(Stdio::null()).spawn();
            job.child = spawned.inspect_err(|error| tell("-script-error", format!("{} #{error}", job.words[0]))).ok();
            job.child.is_some()
        });
    }

    pub fn facts(&self) -> Vec<ScriptFacts> {
        let facts = self.0.iter().map(|job| {
            let duration = if job.child.is_some() { job.start.elapsed() } else { job.start - Instant::now() };
            let (process_id, duration_ms) = (job.child.as_ref().map(Child::id), duration.as_millis() as u64);
            ScriptFacts { words: job.words.clone(), process_id, duration_ms, attempts: job.attempts }
        });
        facts.collect()
    }
}

impl Job {
    /// Returns whether it is still running, or is to run again: one that is killed or exits with 1 does.
    fn look_in(&mut self, timing: &Timing, tell: &mut impl FnMut(&'static str, String)) -> bool {
        let Some(child) = &mut self.child else { return true };
        let status = match child.try_wait() {
            Ok(Some(status)) => status,
            Ok(None) => {
                if self.start.elapsed() > Duration::from_millis(timing.script_runtime_ms) && child.kill().is_ok() {
                    tell("-script-timeout", format!("{} {}", self.words[0], child.id()));
                }
                return true;
            }
            Err(_) => return false,
        };
        let runs_again = status.code().is_none_or(|code| code == 1) && self.attempts < MOST_ATTEMPTS;
        if runs_again {
            let delay = Duration::from_millis(timing.script_retry_delay_ms << (self.attempts - 1));
            (self.child, self.start) = (None, Instant::now() + delay);
        } else if !status.success() {
            let (signal, code) = (status.signal().unwrap_or(0), status.code().unwrap_or(0));
            tell("-script-error", format!("{} {signal} {code}", self.words[0]));
        }
        runs_again
    }
}
