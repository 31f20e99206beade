//! The calls that get past a network file system's cache. They are Linux's own: elsewhere every
//! volume is taken for a local one, and only the check between daemons guards it.

pub(super) use self::calls::{DIRECT, fetch_attributes, may_be_stale};

#[cfg(target_os = "linux")]
mod calls {
    use std::fs::File;
    use std::io;

    use rustix::fs::{AtFlags, FsWord, NFS_SUPER_MAGIC, OFlags, StatxFlags};
    use rustix::io::Errno;

    const FUSE_SUPER_MAGIC: FsWord = 0x6573_5546;

    /// Opens a file past the cache.
    pub const DIRECT: OFlags = OFlags::DIRECT;

    /// Whether `file` is on NFS or FUSE, which may show it as it was a while ago. ceph-fuse is the
    /// second kind. The kernel's own client for CephFS is neither, and is never stale.
    pub fn may_be_stale(file: &File) -> io::Result<bool> {
        let kind = rustix::fs::fstatfs(file)?.f_type;
        Ok(kind == NFS_SUPER_MAGIC || kind == FUSE_SUPER_MAGIC)
    }

    /// Has the server asked for the size and times of `file`, however young the cached ones are.
    pub fn fetch_attributes(file: &File) -> io::Result<()> {
        let flags = AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC;
        match rustix::fs::statx(file, "", flags, StatxFlags::BASIC_STATS) {
            // Where there is no statx, opening the file has done the same.
            Ok(_) | Err(Errno::NOSYS) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod calls {
    use std::fs::File;
    use std::io;

    use rustix::fs::OFlags;

    /// No flag.
    pub const DIRECT: OFlags = OFlags::empty();

    /// Never.
    pub fn may_be_stale(_: &File) -> io::Result<bool> {
        Ok(false)
    }

    /// Does nothing.
    pub fn fetch_attributes(_: &File) -> io::Result<()> {
        Ok(())
    }
}
