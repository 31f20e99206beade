//! The options of an NFS mount under which no program can share files safely.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

const LOCAL_LOCKS: &str = "other hosts do not see its locks";
const SOFT: &str = "a write that has timed out may be lost, or land later";

/// Each option as the kernel lists it, and what it does.
const UNSAFE_OPTIONS: [(&str, &str); 6] = [
    ("nolock", LOCAL_LOCKS),
    ("local_lock=all", LOCAL_LOCKS),
    ("local_lock=flock", LOCAL_LOCKS),
    ("soft", SOFT),
    ("softerr", SOFT),
    ("nocto", "opening a file does not show what other hosts have written"),
];

/// If `folder` is on NFS with an option that rules out sharing: that option, and what it does.
/// `None` also where the system does not list its mounts.
pub fn unsafe_mount_option(folder: &Path) -> Option<(&'static str, &'static str)> {
    let device = folder.metadata().ok()?.dev() as rustix::fs::Dev;
    let device = format!("{}:{}", rustix::fs::major(device), rustix::fs::minor(device));
    let mounts = std::fs::read("/proc/self/mountinfo").ok()?;
    find(&String::from_utf8_lossy(&mounts), &device)
}

/// Looks in the lines of `/proc/self/mountinfo`, whose fields proc(5) describes.
fn find(mounts: &str, device: &str) -> Option<(&'static str, &'static str)> {
    let line = mounts.lines().find(|line| line.split(' ').nth(2) == Some(device))?;
    let (_, file_system) = line.split_once(" - ")?;
    let mut fields = file_system.split(' ');
    fields.next().filter(|kind| ["nfs", "nfs4"].contains(kind))?;
    let options: Vec<_> = fields.nth(1)?.split(',').collect();
    UNSAFE_OPTIONS.into_iter().find(|(option, _)| options.contains(option))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refused_option(kind: &str, options: &str) -> Option<&'static str> {
        let mounts = format!(
            "30 1 0:5 / /other rw - nfs server:/other rw,soft\n\
             31 1 0:52 / /shared\\040-\\040soft rw shared:7 - {kind} server:/export {options}\n"
        );
        find(&mounts, "0:52").map(|(option, _)| option)
    }

    #[test]
    fn only_the_folders_own_nfs_mount_is_refused_for_its_options() {
        assert_eq!(refused_option("nfs4", "rw,vers=4.2,hard,local_lock=none"), None);
        assert_eq!(refused_option("nfs", "rw,vers=3,hard,softreval,local_lock=posix"), None);
        assert_eq!(refused_option("cifs", "rw,soft"), None);
        for (option, _) in UNSAFE_OPTIONS {
            assert_eq!(refused_option("nfs", &format!("rw,vers=3,{option},sec=sys")), Some(option));
        }
    }
}
