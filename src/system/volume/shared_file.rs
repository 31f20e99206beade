//! A file that several hosts keep open, and overwrite in place.
//!
//! On NFS it is opened with `O_DIRECT`, so that each read goes to the server and each write sends
//! just its own bytes. Locking it would refresh the cache too. But a host that froze with the lock
//! would stop all others, and one that woke without it would write back a whole page of old bytes.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};

use super::system_calls::{DIRECT, fetch_attributes, may_be_stale};

/// An open file whose reads see what any host has synced. On a local disk it is a plain file.
pub struct SharedFile {
    path: PathBuf,
    file: File,
    may_be_stale: bool,
}

impl SharedFile {
    /// Opens an existing file. `flags` has the access mode, and any more flags of open(2).
    pub fn open(path: &Path, flags: OFlags) -> io::Result<Self> {
        let open_with = |flags: OFlags| {
            let is_writable = flags.contains(OFlags::RDWR);
            File::options()
                .read(true)
                .write(is_writable)
                .custom_flags(flags.bits() as i32)
                .open(path)
        };
        let mut file = open_with(flags)?;
        let may_be_stale = may_be_stale(&file)?;
        if may_be_stale {
            // Opened anew, because ceph-fuse looks at the flags only then.
            match open_with(flags | DIRECT) {
                Ok(direct) => file = direct,
                Err(error) if error.kind() == io::ErrorKind::InvalidInput => {}
                Err(error) => return Err(error),
            }
        }
        Ok(Self { path: path.into(), file, may_be_stale })
    }

    /// Where it was opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The open file, to lock, sync or shorten.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Whether its volume lets a host's cache fall behind.
    pub fn may_be_stale(&self) -> bool {
        self.may_be_stale
    }

    /// Its length in bytes, with whatever other hosts have added.
    pub fn length(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    /// Whether its path still leads to it. Refresh the folder first.
    pub fn is_at_its_path(&self) -> io::Result<bool> {
        let Ok(named) = self.path.metadata() else { return Ok(false) };
        let open = self.file.metadata()?;
        Ok(named.dev() == open.dev() && named.ino() == open.ino())
    }

    /// Fills `bytes` from `offset` on, as far as the file goes, and leaves the rest alone.
    pub fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let filled = self.read_to_known_end(bytes, offset)?;
        // Through FUSE even a direct read stops at the length that this host has cached.
        let end = offset + filled as u64;
        if filled < bytes.len() && self.may_be_stale && self.length()? > end {
            self.read_to_known_end(&mut bytes[filled..], end)?;
        }
        Ok(())
    }

    /// Writes all of `bytes` at `offset`.
    pub fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.direct_if_possible(|| self.file.write_all_at(bytes, offset))
    }

    fn metadata(&self) -> io::Result<Metadata> {
        if self.may_be_stale {
            // ceph-fuse promises new attributes only to an open. The path may be gone by now.
            drop(File::open(&self.path));
            fetch_attributes(&self.file)?;
        }
        self.file.metadata()
    }

    fn read_to_known_end(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut filled = 0;
        while filled < bytes.len() {
            let read = || self.file.read_at(&mut bytes[filled..], offset + filled as u64);
            match self.direct_if_possible(read)? {
                0 => break,
                more => filled += more,
            }
        }
        Ok(filled)
    }

    /// NFS and CephFS take direct reads and writes of any size. A FUSE file system that lies over a
    /// local disk may want whole blocks, and is then used through its cache, like that disk.
    fn direct_if_possible<T>(&self, mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
        match call() {
            Err(error) if self.may_be_stale && error.kind() == io::ErrorKind::InvalidInput => {
                fcntl_setfl(&self.file, fcntl_getfl(&self.file)? - DIRECT)?;
                call()
            }
            result => result,
        }
    }
}
