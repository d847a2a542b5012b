//! What Linux says about the hardware and about a process, and which core runs what.

use std::fs;
use std::thread;

use anyhow::{Context, Result};
use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

pub fn describe() -> Result<String> {
    let processor = labelled("/proc/cpuinfo", "model name").unwrap_or_else(|_| std::env::consts::ARCH.to_owned());
    let cores = thread::available_parallelism()?;
    let memory_gib = labelled_bytes("/proc/meminfo", "MemTotal")? as f64 / f64::from(1 << 30);
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    Ok(format!("{processor}, {cores} cores, {memory_gib:.0} GiB, Linux {}", kernel.trim()))
}

pub fn resident_bytes(process: Pid) -> Result<u64> {
    labelled_bytes(&format!("/proc/{process}/status"), "VmRSS")
}

/// The anonymous memory of a process and its children, in which a page that they share counts once.
pub fn family_bytes(process: Pid) -> Result<u64> {
    // In this order a child that begins or ends meanwhile can only lower the figure.
    let children = children(process)?;
    if children.is_empty() {
        return labelled_bytes(&format!("/proc/{process}/status"), "RssAnon");
    }
    let share_bytes = |process| labelled_bytes(&format!("/proc/{process}/smaps_rollup"), "Pss_Anon");
    Ok(share_bytes(process)? + children.into_iter().filter_map(|child| share_bytes(child).ok()).sum::<u64>())
}

/// The time that all the process's threads have spent on a core, in the kernel or out of it.
pub fn cpu_time_ns(process: Pid) -> Result<u64> {
    threads(process)?.into_iter().map(|thread| thread_time_ns(process, thread)).sum()
}

pub fn thread_time_ns(process: Pid, thread: Pid) -> Result<u64> {
    let path = format!("/proc/{process}/task/{thread}/schedstat");
    let figures = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
    Ok(figures.split(' ').next().unwrap_or_default().parse()?)
}

/// Keeps the calling thread on one core until dropped, and offers another to the servers.
pub struct Pinning {
    allowed: CpuSet,
    server_core: CpuSet,
}

impl Pinning {
    pub fn new() -> Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let mut cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
        let first = cores.next().context("no core is allowed")?;
        // Neighbours are often two threads of one physical core.
        let last = cores.next_back().unwrap_or(first);
        sched_setaffinity(None, &only(last))?;
        Ok(Self { allowed, server_core: only(first) })
    }

    pub fn pin_server(&self, process: Pid) -> Result<()> {
        pin(process, &self.server_core)
    }

    pub fn pin_beside_load(&self, process: Pid) -> Result<()> {
        pin(process, &sched_getaffinity(None)?)
    }
}

fn pin(process: Pid, cores: &CpuSet) -> Result<()> {
    threads(process)?.into_iter().try_for_each(|thread| Ok(sched_setaffinity(Some(thread), cores)?))
}

impl Drop for Pinning {
    fn drop(&mut self) {
        let _ = sched_setaffinity(None, &self.allowed);
    }
}

fn only(core: usize) -> CpuSet {
    let mut set = CpuSet::new();
    set.set(core);
    set
}

fn threads(process: Pid) -> Result<Vec<Pid>> {
    fs::read_dir(format!("/proc/{process}/task"))?
        .map(|entry| Pid::from_raw(entry?.file_name().to_string_lossy().parse()?).context("a thread has no id"))
        .collect()
}

/// Not every kernel lists them under the parent.
fn children(process: Pid) -> Result<Vec<Pid>> {
    let parent = process.to_string();
    let all = fs::read_dir("/proc")?.filter_map(|entry| Pid::from_raw(entry.ok()?.file_name().to_str()?.parse().ok()?));
    Ok(all.filter(|other| labelled(&format!("/proc/{other}/status"), "PPid").is_ok_and(|id| id == parent)).collect())
}

/// The value on a file's first `label: value` line.
fn labelled(path: &str, label: &str) -> Result<String> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let line = text.lines().filter_map(|line| line.split_once(':')).find(|(name, _)| name.trim() == label);
    Ok(line.with_context(|| format!("{path} has no {label}"))?.1.trim().to_owned())
}

fn labelled_bytes(path: &str, label: &str) -> Result<u64> {
    Ok(labelled(path, label)?.trim_end_matches(" kB").parse::<u64>()? * 1024)
}
