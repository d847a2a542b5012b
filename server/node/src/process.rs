//! The process as the operating system sees it: signals, limits, detaching, and figures about itself.

use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, fs, io, mem};

use keelkv_commands::admin::MOST_ADMIN_CONNECTIONS;
use rustix::process::{Resource, Rlimit, Signal, getpid, getrlimit, kill_process, setrlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

use crate::Error;
use crate::log::Log;
use keelkv_config::{Config, Supervised};

/// Listeners, the log and the like.
const RESERVED_DESCRIPTORS: u64 = 32;

/// Sockets that become readable on SIGTERM, and on SIGINT.
pub fn stop_signals() -> io::Result<[mio::net::UnixStream; 2]> {
    let listen = |signal| -> io::Result<_> {
        let (receiver, sender) = UnixStream::pair()?;
        signal_hook::low_level::pipe::register(signal, sender)?;
        receiver.set_nonblocking(true)?;
        Ok(mio::net::UnixStream::from_std(receiver))
    };
    // Closing the terminal does not stop a server, and a limit on file size is met like a full disk.
    for signal in [SIGHUP, SIGXFSZ] {
        signal_hook::flag::register(signal, Arc::default())?;
    }
    Ok([listen(SIGTERM)?, listen(SIGINT)?])
}

/// Raises the limit on open files towards what `clients` need, and returns how many of them fit.
pub fn make_room_for_clients(config: &Config) -> u32 {
    let clients = config.maxclients;
    // Enough for the bus of a cluster of 1,000 nodes.
    let for_bus = if config.cluster_enabled { 2048 } else { 0 };
    let reserved = RESERVED_DESCRIPTORS + if config.admin_port == 0 { 0 } else { MOST_ADMIN_CONNECTIONS as u64 };
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = (u64::from(clients) + reserved + for_bus).min(maximum.unwrap_or(u64::MAX));
    let mut allowed = current.unwrap_or(u64::MAX);
    if allowed < wanted && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum }).is_ok() {
        allowed = wanted;
    }
    allowed.saturating_sub(reserved).clamp(1, clients.into()) as u32
}

pub fn fit_open_file_limit(config: &mut Config, log: &Log) {
    let (wanted, allowed) = (config.maxclients, make_room_for_clients(config));
    if allowed < wanted {
        log.warning(format_args!("maxclients is lowered from {wanted} to {allowed} to fit the limit on open files"));
        config.maxclients = allowed;
    }
}

/// Removed when dropped.
pub struct PidFile(PathBuf);

impl Drop for PidFile {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

/// Obeys `daemonize` and `pidfile`. No other thread may be running.
pub fn detach_if_asked(config: &Config, log: &Log) -> Result<Option<PidFile>, Error> {
    // A supervisor watches the process that it started.
    let detaches = config.daemonize && supervisor(config) == Supervised::No;
    #[allow(unsafe_code, deprecated)]
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    if detaches && unsafe { libc::daemon(1, 0) } != 0 {
        return Err(Error::trying_to("detach from the terminal")(io::Error::last_os_error()));
    }
    let path = match config.pidfile.as_str() {
        "" if detaches => PathBuf::from("/var/run/keelkv.pid"),
        "" => return Ok(None),
        path => Path::new(&config.dir).join(path),
    };
    let written = fs::write(&path, format!("{}\n", std::process::id()));
    let written = written.inspect_err(|error| log.warning(format_args!("Cannot write {}: {error}", path.display())));
    Ok(written.is_ok().then(|| PidFile(path)))
}

/// The service manager that is both asked for and present.
pub fn supervisor(config: &Config) -> Supervised {
    let candidates = [(Supervised::Upstart, "UPSTART_JOB"), (Supervised::Systemd, "NOTIFY_SOCKET")];
    let is_asked_for = |manager| [manager, Supervised::Auto].contains(&config.supervised);
    let found =
        candidates.into_iter().find(|&(manager, variable)| is_asked_for(manager) && env::var_os(variable).is_some());
    found.map_or(Supervised::No, |(manager, _)| manager)
}

/// `state` is in systemd's words.
pub fn tell_supervisor(config: &Config, state: &str, log: &Log) {
    let told = match supervisor(config) {
        Supervised::Systemd => notify_systemd(state),
        // Upstart takes a process that stops itself for one that is ready.
        Supervised::Upstart if state == "READY=1" => kill_process(getpid(), Signal::STOP).map_err(io::Error::from),
        _ => Ok(()),
    };
    if let Err(error) = told {
        log.warning(format_args!("Cannot tell the supervisor {state}: {error}"));
    }
}

fn notify_systemd(state: &str) -> io::Result<()> {
    let path = env::var("NOTIFY_SOCKET").map_err(io::Error::other)?;
    let address = match path.strip_prefix('@') {
        #[cfg(target_os = "linux")]
        Some(name) => <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name),
        _ => SocketAddr::from_pathname(&path),
    };
    UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address?).map(drop)
}

pub struct ResidentMemory {
    pub total_bytes: usize,
    /// Without the program's own file, which the kernel can drop and read again.
    pub private_bytes: usize,
}

/// `None` where there is no `/proc`.
pub fn resident_memory() -> Option<ResidentMemory> {
    let figures = fs::read_to_string("/proc/self/statm").ok()?;
    let bytes = |field| Some(figures.split(' ').nth(field)?.parse::<usize>().ok()? * rustix::param::page_size());
    Some(ResidentMemory { total_bytes: bytes(1)?, private_bytes: bytes(1)?.saturating_sub(bytes(2)?) })
}

#[allow(unsafe_code)]
pub fn system_memory_bytes() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) }.max(0) as usize * rustix::param::page_size()
}

/// Seconds of CPU time that all threads have used: in the kernel, and outside it.
#[allow(unsafe_code)]
pub fn cpu_seconds() -> (f64, f64) {
    // SAFETY: all zeros is a valid `rusage`, and `getrusage` only writes to it.
    let usage = unsafe {
        let mut usage = mem::zeroed::<libc::rusage>();
        libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
        usage
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    (seconds(usage.ru_stime), seconds(usage.ru_utime))
}

/// Forty hexadecimal digits, as Redis names a run.
pub fn random_id() -> String {
    random_bytes::<20>().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Never 0.
pub fn random_number() -> u64 {
    u64::from_le_bytes(random_bytes()).max(1)
}

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system gives random bytes");
    bytes
}
