//! Reading an older archive or export for its copies of entries, rows and conditions.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::audit::format::{self, Line};
use crate::audit::reader::each_line;
use crate::custodian::backup::archive::{self, ArchiveReader, Item};
use crate::custodian::ledger::forwarding_notes::StoredNote;
use crate::custodian::ledger::paths::StoredPath;
use crate::custodian::ledger::tables::{EntryText, Table};
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Entry;
use crate::protocol::{PathId, PublicKey};
use crate::system::files;

/// Something that an older file has, and the ledger may have lost. It is not to be believed.
pub(super) enum OlderCopy {
    /// An entry of the log, from an archive or an export.
    Entry(EntryText),
    /// A path's whole row, from an archive.
    Row(StoredPath),
    /// A path's forwarding note, from an archive.
    Note(StoredNote),
    /// A path's condition, from an export.
    Condition(PathId, serde_json::Value),
}

/// Fails unless the file is an archive or an export of the custodian that has this identity.
pub fn check_file(path: &Path, identity: &PublicKey) -> Result<()> {
    read(path, identity, drop).map(drop)
}

/// Calls `each` with all that the file has.
///
/// Damage after its header is no error, since what came before may be enough. Then this gives the
/// reason why it stopped early.
pub(super) fn read(
    path: &Path,
    identity: &PublicKey,
    each: impl FnMut(OlderCopy),
) -> Result<Option<String>> {
    let mut file = BufReader::new(File::open(path).map_err(files::failed("read", path))?);
    let start = file.fill_buf().map_err(files::failed("read", path))?;
    let read = if start.starts_with(archive::FORMAT_PREFIX.as_bytes()) {
        read_archive(file, identity, each)
    } else {
        read_export(file, identity, each)
    };
    let stopped_early = read.with_context(|| {
        format!("{} is no archive or export of this custodian; nothing was changed", path.display())
    })?;
    Ok(stopped_early.map(|why| format!("{}: {why}", path.display())))
}

fn read_archive(
    file: impl BufRead,
    identity: &PublicKey,
    mut each: impl FnMut(OlderCopy),
) -> Result<Option<String>> {
    let (mut reader, header) = ArchiveReader::new(file)?;
    ensure!(header.names(identity), "it is another custodian's");
    loop {
        let rows = match reader.next(None) {
            Ok(Some(Item::Rows(rows))) => rows,
            Ok(_) => return Ok(None),
            Err(error) => return Ok(Some(error.to_string())),
        };
        match rows.table() {
            Table::Paths => rows.into_paths().into_iter().map(OlderCopy::Row).for_each(&mut each),
            Table::ForwardingNotes => {
                rows.into_notes().into_iter().map(OlderCopy::Note).for_each(&mut each);
            }
            Table::Log => {
                // The archive may have been made after the damage.
                let entries = rows.into_undamaged_entries();
                entries.into_iter().map(OlderCopy::Entry).for_each(&mut each);
            }
            _ => {}
        }
    }
}

fn read_export(
    file: impl BufRead,
    identity: &PublicKey,
    mut each: impl FnMut(OlderCopy),
) -> Result<Option<String>> {
    let mut has_header = false;
    let mut has_end = false;
    let mut generation = 0;
    let read = each_line(file, |_, line| {
        match Line::parse(line)? {
            Line::Header { format, identity: theirs } => {
                format::check_header(&format, &theirs, identity)?;
                has_header = true;
            }
            Line::Checkpoint { checkpoint } => {
                generation = Checkpoint::verify(&checkpoint, identity)?.generation;
            }
            Line::Entry { entry: text, condition } => {
                let Ok(entry) = Entry::parse(&text) else { return Ok(()) };
                if let Some((id, condition)) = entry.path_id.zip(condition) {
                    each(OlderCopy::Condition(id, condition));
                }
                let position = Position::new(generation, entry.index);
                each(OlderCopy::Entry(EntryText { position, text }));
            }
            Line::End { .. } => has_end = true,
            _ => {}
        }
        Ok(())
    });
    match (read, has_header) {
        (Ok(()), true) => Ok((!has_end).then(|| "it is cut short".into())),
        (Err(error), true) => Ok(Some(error.to_string())),
        (Err(error), false) => Err(error.into()),
        (Ok(()), false) => bail!("it has no header"),
    }
}
