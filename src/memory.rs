//! The size limit, checked before anything large is allocated.

use std::fs;
use std::sync::OnceLock;

use crate::error::{Result, refuse};

/// Far above any single picture or stack in use, and small enough that no product of sizes overflows.
const MAX_SAMPLES: u64 = 1 << 36;

/// The number of samples of this shape, if it is neither empty nor past the limit.
pub(crate) fn sample_count(shape: &[usize]) -> Result<usize> {
    let count = shape.iter().try_fold(1usize, |product, &side| product.checked_mul(side));
    match count {
        Some(0) => refuse!(Data, "the image is empty: its shape is {shape:?}"),
        Some(count) if count as u64 <= MAX_SAMPLES => Ok(count),
        _ => refuse!(TooLarge, "the shape {shape:?} is past the limit of 2^36 samples"),
    }
}

/// Refuses work that needs more bytes than this process may have.
pub(crate) fn check(bytes: u64, purpose: &str) -> Result<()> {
    if bytes > available() {
        refuse!(TooLarge, "{purpose} needs about {} of memory, and there is {}", size(bytes), size(available()));
    }
    Ok(())
}

/// The least of the machine's memory, the control group's limit and the address space limit.
pub(crate) fn available() -> u64 {
    static BYTES: OnceLock<u64> = OnceLock::new();
    *BYTES.get_or_init(|| {
        let machine = number_after("/proc/meminfo", "MemTotal:").map(|kib| kib * 1024);
        let address_space = number_after("/proc/self/limits", "Max address space");
        let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let group_limits = limit_files(&groups).into_iter().map(|file| number_after(&file, ""));
        [machine, address_space].into_iter().chain(group_limits).flatten().min().unwrap_or(u64::MAX)
    })
}

/// Those of the control groups that a process is in and of all above them, in versions 1 and 2. In a container the
/// group itself is mounted at the top.
fn limit_files(membership: &str) -> Vec<String> {
    let mut files = Vec::new();
    for line in membership.lines() {
        let (mount, name, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            ["0", "", group] => (String::new(), "memory.max", group),
            [_, controllers, group] if controllers.split(',').any(|controller| controller == "memory") => {
                (format!("/{controllers}"), "memory.limit_in_bytes", group)
            }
            _ => continue,
        };
        for level in std::path::Path::new(group).ancestors() {
            files.push(format!("/sys/fs/cgroup{mount}{}/{name}", level.to_string_lossy().trim_end_matches('/')));
        }
    }
    files
}

fn number_after(path: &str, label: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// A byte count in words.
pub(crate) fn size(bytes: u64) -> String {
    let mebibytes = bytes as f64 / f64::from(1 << 20);
    if mebibytes < 1.0 {
        format!("{} KiB", bytes.div_ceil(1024))
    } else if mebibytes < 1024.0 {
        format!("{mebibytes:.1} MiB")
    } else {
        format!("{:.1} GiB", mebibytes / 1024.0)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_versions_of_control_groups_have_a_limit_at_each_level() {
        let files = super::limit_files("5:cpu,cpuacct:/other\n4:memory:/slurm/job\n0::/user\n");
        let expected = [
            "memory/slurm/job/memory.limit_in_bytes",
            "memory/slurm/memory.limit_in_bytes",
            "memory/memory.limit_in_bytes",
            "user/memory.max",
            "memory.max",
        ];
        assert_eq!(files, expected.map(|file| format!("/sys/fs/cgroup/{file}")));
    }
}
