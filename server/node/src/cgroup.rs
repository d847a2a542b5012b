//! The memory limit that Linux control groups put on this process.

use std::fs;
use std::path::{Component, Path, PathBuf};

/// Version 1 spells "no limit" as the largest multiple of the page size below 2^63.
const UNLIMITED_FROM_BYTES: u64 = 1 << 62;

/// The tightest limit on this process's cgroup or any of its ancestors, under cgroup v1 or v2.
pub fn memory_limit_bytes() -> Option<u64> {
    memory_limit_bytes_under(Path::new("/"))
}

fn memory_limit_bytes_under(root: &Path) -> Option<u64> {
    let memberships = read(&root.join("proc/self/cgroup"))?;
    let mounts = read(&root.join("proc/self/mountinfo"))?;
    mounts.lines().filter_map(Mount::parse).filter_map(|mount| mount.tightest_limit_bytes(root, &memberships)).min()
}

#[derive(Clone, Copy)]
enum Version {
    V1,
    V2,
}

impl Version {
    /// This process's cgroup, from the `id:controllers:path` lines of `/proc/self/cgroup`.
    fn own_cgroup(self, memberships: &str) -> Option<&Path> {
        memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let accounts_for_memory = match self {
                Self::V1 => lists_memory(controllers),
                Self::V2 => controllers.is_empty(),
            };
            accounts_for_memory.then_some(Path::new(path))
        })
    }

    fn limit_bytes(self, cgroup: &Path) -> Option<u64> {
        let file = |name| read(&cgroup.join(name))?.trim().parse().ok();
        let limits = match self {
            Self::V1 => [file("memory.limit_in_bytes"), inherited_limit_bytes(cgroup)],
            // Above `memory.high` the kernel throttles the process, which to its clients is an outage too.
            Self::V2 => [file("memory.max"), file("memory.high")],
        };
        limits.into_iter().flatten().filter(|&bytes| bytes < UNLIMITED_FROM_BYTES).min()
    }
}

/// Version 1 also reports the limit of ancestors that a container's mount hides.
fn inherited_limit_bytes(cgroup: &Path) -> Option<u64> {
    let statistics = read(&cgroup.join("memory.stat"))?;
    statistics.lines().find_map(|line| line.strip_prefix("hierarchical_memory_limit ")?.parse().ok())
}

/// A mounted hierarchy that may account for memory.
struct Mount {
    version: Version,
    /// The cgroup that is at the mount point. In a container it is often the container's own.
    top_cgroup: PathBuf,
    mount_point: PathBuf,
}

impl Mount {
    /// Reads `id parent device root mount-point options [tags] - type source options`.
    fn parse(line: &str) -> Option<Self> {
        let (mount, file_system) = line.split_once(" - ")?;
        let version = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => Version::V2,
            ["cgroup", _, options] if lists_memory(options) => Version::V1,
            _ => return None,
        };
        let mut paths = mount.split(' ').skip(3).map(unescape);
        Some(Self { version, top_cgroup: paths.next()?, mount_point: paths.next()? })
    }

    fn tightest_limit_bytes(&self, root: &Path, memberships: &str) -> Option<u64> {
        let below_top = self.version.own_cgroup(memberships)?.strip_prefix(&self.top_cgroup).ok()?;
        if below_top.components().any(|component| component == Component::ParentDir) {
            // The process has been moved out of its cgroup namespace, so the limits in view are not its own.
            return None;
        }
        let top = root.join(self.mount_point.strip_prefix("/").ok()?);
        below_top.ancestors().filter_map(|cgroup| self.version.limit_bytes(&top.join(cgroup))).min()
    }
}

fn lists_memory(controllers: &str) -> bool {
    controllers.split(',').any(|controller| controller == "memory")
}

/// `mountinfo` writes these four characters in octal. systemd's names often hold a backslash.
fn unescape(path: &str) -> PathBuf {
    path.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\012", "\n").replace(r"\134", r"\").into()
}

fn read(path: &Path) -> Option<String> {
    fs::read(path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    const V2: &str = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate";
    const V1: &str = "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
                      36 32 0:33 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n\
                      42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw";
    const V1_UNLIMITED: &str = "9223372036854771712";

    #[track_caller]
    fn check(memberships: &str, mounts: &str, cgroup_files: &[(&str, &str)], expected_bytes: Option<u64>) {
        let root = tempfile::tempdir().unwrap();
        let write = |directory: &str, name: &str, text: &str| {
            let path = root.path().join(directory).join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        };
        write("proc/self", "cgroup", memberships);
        write("proc/self", "mountinfo", mounts);
        cgroup_files.iter().for_each(|(name, text)| write("sys/fs/cgroup", name, text));
        assert_eq!(memory_limit_bytes_under(root.path()), expected_bytes);
    }

    #[test]
    fn the_tightest_ancestor_wins() {
        let files =
            [("a/b/c/memory.max", "max"), ("a/b/memory.max", "900"), ("a/memory.max", "500"), ("z/memory.max", "1")];
        check("0::/a/b/c", V2, &files, Some(500));
        let files = [("memory/a/b/memory.limit_in_bytes", V1_UNLIMITED), ("memory/a/memory.limit_in_bytes", "700")];
        check("5:cpu,cpuacct:/z\n4:memory:/a/b\n0::/", V1, &files, Some(700));
    }

    #[test]
    fn the_throttling_limit_counts() {
        check("0::/a", V2, &[("a/memory.max", "900"), ("a/memory.high", "800")], Some(800));
    }

    #[test]
    fn a_container_with_a_cgroup_namespace() {
        check("0::/", V2, &[("memory.max", "500")], Some(500));
        check("0::/../other", V2, &[("memory.max", "500")], None);
    }

    #[test]
    fn a_container_without_a_cgroup_namespace() {
        let mount = r"36 32 0:33 /pod\134x2d1/cri:c /sys/fs/cgroup/memory ro master:9 - cgroup cgroup rw,memory";
        check(r"4:memory:/pod\x2d1/cri:c", mount, &[("memory/memory.limit_in_bytes", "500")], Some(500));
        check("4:memory:/elsewhere", mount, &[("memory/memory.limit_in_bytes", "500")], None);
        let files = [
            ("memory/memory.limit_in_bytes", V1_UNLIMITED),
            ("memory/memory.stat", "rss 1\nhierarchical_memory_limit 600"),
        ];
        check(r"4:memory:/pod\x2d1/cri:c", mount, &files, Some(600));
    }

    #[test]
    fn no_limit() {
        check("0::/a", V2, &[("a/memory.max", "max"), ("a/memory.high", "max")], None);
        check("4:memory:/", V1, &[("memory/memory.limit_in_bytes", V1_UNLIMITED)], None);
        check("nonsense", "1 - cgroup2\n - \n", &[("memory.max", "500")], None);
        assert_eq!(memory_limit_bytes_under(tempfile::tempdir().unwrap().path()), None);
    }
}
