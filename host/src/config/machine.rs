//! How much memory this process may use: the machine's, or its container's if that is less.

use std::fs::read_to_string;
use std::path::Path;

/// `None` where there is no `/proc`.
pub(super) fn memory_limit() -> Option<usize> {
    memory_limit_under(Path::new("/"))
}

fn memory_limit_under(root: &Path) -> Option<usize> {
    let machine = read_to_string(root.join("proc/meminfo")).ok().and_then(|figures| {
        let kibibytes = figures.split_once("MemTotal:")?.1.split_whitespace().next()?;
        kibibytes.parse::<usize>().ok()?.checked_mul(1024)
    });
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (mount, file) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max"),
            "memory" => ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        // The limit of any group above binds too, and a container may see only the topmost.
        let files =
            Path::new(group).ancestors().map(|group| root.join(mount).join(group).join(file));
        files.filter_map(|file| read_to_string(file).ok()?.trim().parse().ok()).min()
    });
    limits.chain(machine).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(files: &[(&str, &str)]) -> Option<usize> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in
            [("proc/meminfo", "MemTotal:  8 kB\nMemFree: 1 kB\n")].iter().chain(files)
        {
            let file = root.path().join(name);
            std::fs::create_dir_all(file.parent().unwrap()).unwrap();
            std::fs::write(file, text).unwrap();
        }
        memory_limit_under(root.path())
    }

    #[test]
    fn the_least_limit_of_the_machine_and_of_each_group_above_holds() {
        assert_eq!(limit(&[]), Some(8192));
        let (second, first) =
            (("proc/self/cgroup", "0::/a/b\n"), ("proc/self/cgroup", "4:memory:/a\n"));
        let unlimited = ("sys/fs/cgroup/a/b/memory.max", "max\n");
        assert_eq!(limit(&[second, unlimited]), Some(8192));
        assert_eq!(limit(&[second, unlimited, ("sys/fs/cgroup/a/memory.max", "700\n")]), Some(700));
        assert_eq!(limit(&[second, ("sys/fs/cgroup/memory.max", "9000\n")]), Some(8192));
        assert_eq!(limit(&[first, ("sys/fs/cgroup/memory/memory.limit_in_bytes", "5\n")]), Some(5));
    }
}
