//! Reading an archive or an export for its copies of entries, rows and conditions.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value as Json, json};

use crate::audit::format::{self, Line};
use crate::audit::reader::each_line;
use crate::custodian::backup::archive::{ArchiveReader, Item};
use crate::custodian::ledger::paths::Stored;
use crate::custodian::ledger::{Row, Value};
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Entry;
use crate::protocol::merkle::leaf_hash;
use crate::protocol::{PathId, PublicKey};
use crate::system::files;

pub enum Copy {
    Entry(Position, String),
    Row(Stored),
    Condition(PathId, Json),
}

/// Calls `each` with all that the file has. If it is damaged after its header, that is no error,
/// since what came before may be enough: this gives the reason why it stopped.
pub fn read(path: &Path, identity: &PublicKey, each: impl FnMut(Copy)) -> Result<Option<String>> {
    let mut file = BufReader::new(File::open(path).map_err(files::failed("read", path))?);
    let is_archive =
        file.fill_buf().map_err(files::failed("read", path))?.starts_with(b"ctdap-backup-");
    let read = match is_archive {
        true => read_archive(file, identity, each),
        false => read_export(file, identity, each),
    };
    let stopped = read.with_context(|| {
        format!("{} is no archive or export of this custodian; nothing was changed", path.display())
    })?;
    Ok(stopped.map(|why| format!("{}: {why}", path.display())))
}

fn read_archive(
    file: impl BufRead,
    identity: &PublicKey,
    mut each: impl FnMut(Copy),
) -> Result<Option<String>> {
    let (mut reader, header) = ArchiveReader::new(file)?;
    ensure!(header.profile["identity"] == json!(identity), "it is another custodian's");
    loop {
        let (table, rows) = match reader.next(None) {
            Ok(Some(Item::Rows(table, rows))) => (table, rows),
            Ok(_) => return Ok(None),
            Err(error) => return Ok(Some(error.to_string())),
        };
        let copies = rows.into_iter().filter_map(|row| match table.name {
            "paths" => Stored::read(Row(row.into_iter())).ok().map(Copy::Row),
            "log" => sound_entry(&row),
            _ => None,
        });
        copies.for_each(&mut each);
    }
}

/// The archive may have been made after the damage.
fn sound_entry(row: &[Value]) -> Option<Copy> {
    let [Value::Number(position), _, _, _, _, Value::Text(text), Value::Bytes(hashes), ..] = row
    else {
        return None;
    };
    let is_sound = hashes.starts_with(&leaf_hash(text.as_bytes()).0);
    is_sound.then(|| Copy::Entry(Position(*position as u64), text.clone()))
}

fn read_export(
    file: impl BufRead,
    identity: &PublicKey,
    mut each: impl FnMut(Copy),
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
                    each(Copy::Condition(id, condition));
                }
                each(Copy::Entry(Position::new(generation, entry.index), text));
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
