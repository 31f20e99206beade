//! The one place that writes whole files. Each appears complete or not at all, and is durable
//! when the call returns.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use super::{fault, platform, text};
use crate::error::require;
use crate::protocol::json::Json;
use crate::{Error, ErrorKind, Result};

/// Begins the name of a file that is still being written.
pub const PARTIAL: &str = ".ctdap-partial-";

/// No file that a person types or saves for us comes near this.
const MAX_TEXT_BYTES: u64 = 1 << 20;

/// A file that is stale this many times running is on a volume that has gone.
const MAX_READS_OF_REPLACED_FILE: u32 = 4;

/// Who may read a new file.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Its owner alone, from the moment that it exists: by mode 0600, or on Windows by an access
    /// list.
    Secret,
    /// Whoever its folder lets in.
    Public,
}

/// A file in the making, beside where it will go. Dropped, it vanishes.
pub struct Staged {
    file: NamedTempFile,
    path: PathBuf,
}

impl Staged {
    /// Starts an empty file that is to become `path`. Its folder must exist.
    pub fn new(path: &Path, access: Access) -> Result<Self> {
        let folder = parent(path);
        fs::metadata(folder).map_err(failed("write in", folder))?;
        let file = match access {
            Access::Secret => platform::temporary_secret_file(folder, PARTIAL),
            Access::Public => platform::temporary_public_file(folder, PARTIAL),
        };
        let file = file.map_err(failed("write", path))?;
        Ok(Self { file, path: path.into() })
    }

    /// Starts a file with all of its content.
    pub fn holding(path: &Path, bytes: &[u8], access: Access) -> Result<Self> {
        let staged = Self::new(path, access)?;
        fault::point("file write", || staged.file().write_all(bytes))
            .map_err(failed("write", path))?;
        Ok(staged)
    }

    /// The open file, to write more to.
    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Where it is until it is put in place.
    pub fn temporary_path(&self) -> &Path {
        self.file.path()
    }

    /// Puts it in place, unless something is there.
    pub fn create(self) -> Result<()> {
        refuse_existing(&self.path)?;
        self.publish(|file, path| Ok(file.persist_noclobber(path).map(drop)?))
    }

    /// Puts it in place, instead of whatever is there.
    pub fn replace(self) -> Result<()> {
        self.publish(platform::replace_file)
    }

    /// A crash before the rename leaves the old file, and a partial one beside it.
    fn publish(self, rename: fn(NamedTempFile, &Path) -> io::Result<()>) -> Result<()> {
        let Self { file, path } = self;
        fault::point("file sync", || file.as_file().sync_all()).map_err(failed("write", &path))?;
        fault::point("file rename", || rename(file, &path)).map_err(failed("write", &path))?;
        sync_parent(&path)
    }
}

/// Writes a new file, and fails if something is there.
pub fn create(path: &Path, bytes: impl AsRef<[u8]>, access: Access) -> Result<()> {
    Staged::holding(path, bytes.as_ref(), access)?.create()
}

/// Writes a file, instead of whatever is there.
pub fn replace(path: &Path, bytes: impl AsRef<[u8]>, access: Access) -> Result<()> {
    Staged::holding(path, bytes.as_ref(), access)?.replace()
}

/// Writes one secret line to a new file.
pub fn create_secret_line(path: &Path, line: &str) -> Result<()> {
    create(path, Zeroizing::new([line, "\n"].concat()), Access::Secret)
}

/// Fails if anything has that name, even a link that leads nowhere.
pub fn refuse_existing(path: &Path) -> Result<()> {
    match fs::symlink_metadata(path) {
        Ok(_) => Err(Error::input(format!(
            "{} already exists, and is never overwritten; name another",
            path.display()
        ))),
        Err(_) => Ok(()),
    }
}

/// Makes a folder that only this user can enter, and any folders above it.
pub fn create_folder(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_folder(parent(path))?;
    platform::create_private_folder(path).map_err(failed("make the folder", path))?;
    sync_parent(path)
}

/// Fails if a folder is there and cannot be listed, as when it is another user's, or a link to a
/// drive that is not plugged in. `Path::exists` takes all that is in such a folder for missing.
pub fn check_listable(folder: &Path) -> Result<()> {
    match fs::read_dir(folder) {
        Ok(_) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::NotFound && !folder.is_symlink() => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::NotADirectory => Ok(()),
        Err(error) => Err(failed("read", folder)(error)),
    }
}

/// Whether a folder is missing or has nothing in it. A fresh volume's `lost+found` is nothing.
pub fn is_vacant(path: &Path) -> Result<bool> {
    match fs::read_dir(path) {
        Ok(entries) => Ok(entries.flatten().all(|entry| entry.file_name() == "lost+found")),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(true),
        Err(error) => Err(failed("read", path)(error)),
    }
}

/// Moves a file in one step, over whatever is at `to`.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    fault::point("file rename", || fs::rename(from, to)).map_err(failed("move", from))?;
    sync_parent(to)
}

/// Removes a file, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.map_err(failed("remove", path)).and_then(|()| sync_parent(path)),
    }
}

/// Makes it durable that `path` was made, renamed or removed.
pub fn sync_parent(path: &Path) -> Result<()> {
    let folder = parent(path);
    fault::point("folder sync", || platform::sync_folder(folder)).map_err(failed("sync", folder))
}

/// A small text file, in whichever Unicode encoding it was saved.
pub fn read_text(path: &Path) -> Result<Zeroizing<String>> {
    text::decode(&read_small(path)?).map_err(|error| error.within(path.display()))
}

/// The bytes of a file that a person has typed or saved.
pub fn read_small(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    // Room for any secret, so that growing leaves no copy of one behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(16 * 1024));
    let read = again_if_replaced(|| {
        bytes.clear();
        File::open(path)?.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes)
    });
    let length = read.map_err(|error| point_to_namesake(failed("read", path)(error), path))?;
    if length as u64 > MAX_TEXT_BYTES {
        return Err(Error::input(format!(
            "{}: over 1 MiB, so it is not the file that is meant",
            path.display()
        )));
    }
    Ok(bytes)
}

/// Calls `read`, which opens a file and reads it, again if another host replaced the file between
/// the two. NFS then fails the read, where a local disk would go on with the old file.
pub fn again_if_replaced<T>(mut read: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for _ in 1..MAX_READS_OF_REPLACED_FILE {
        match read() {
            Err(error) if error.kind() == io::ErrorKind::StaleNetworkFileHandle => {}
            result => return result,
        }
    }
    read()
}

/// If `path` is missing, adds to `error` the name that an editor or a browser may have given it.
/// Windows and macOS hide such an ending, so the user sees the name that they typed.
pub fn point_to_namesake(error: Error, path: &Path) -> Error {
    let mut namesakes = ["txt", "rtf", "html", "json"]
        .into_iter()
        .flat_map(|ending| [path.with_added_extension(ending), path.with_extension(ending)]);
    match namesakes.find(|namesake| namesake.is_file() && !path.exists()) {
        Some(namesake) => error.with_advice(&format!(
            "There is {}: if that is the one, give that name or rename it",
            namesake.display()
        )),
        None => error,
    }
}

/// Reads a text file with `parse`, and names the file in any error.
pub fn read_with<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    parse(&read_text(path)?).map_err(|error| error.within(path.display()))
}

/// Reads a small file of strict JSON, and names the file in any error.
pub fn read_json<T: Json>(path: &Path) -> Result<T> {
    read_with(path, |text| T::from_bytes(text.as_bytes()))
}

/// Reads a passphrase from a file. It loses one final line ending and nothing else.
pub fn read_passphrase(path: &Path) -> Result<Zeroizing<String>> {
    let text = read_text(path)?;
    let line = text.strip_suffix("\r\n").or_else(|| text.strip_suffix('\n')).unwrap_or(&text);
    Ok(Zeroizing::new(line.into()))
}

/// Reads a file that holds one token. JSON is refused, so that a key or a card that was named by
/// mistake is never sent as a token.
pub fn read_token(path: &Path) -> Result<Zeroizing<String>> {
    read_with(path, |text| {
        let token = text.trim();
        let is_one_word = !token.is_empty() && token.bytes().all(|c| c.is_ascii_graphic());
        require!(is_one_word && !token.starts_with('{'), "must hold the token and nothing else");
        Ok(Zeroizing::new(token.into()))
    })
}

/// The folder that `path` is in: `.` for a bare name.
pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Turns an I/O error into ours, in the words "cannot `verb` `path`".
pub fn failed<'a>(verb: &'a str, path: &'a Path) -> impl Fn(io::Error) -> Error + 'a {
    move |error| Error::new(ErrorKind::Io, format!("cannot {verb} {}: {error}", path.display()))
}
