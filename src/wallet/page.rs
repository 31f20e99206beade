//! `open.html`, the page that opens a kit in a browser, and a sheet's words that vouch for it.
//!
//! A sheet prints the hash of the page beside it, or none. That hash is also how a later run, or a
//! later build, knows that the file is ours to replace. Any other file of that name is left alone.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use askama::Template;

use crate::Result;
use crate::protocol::primitives::sha256;
use crate::protocol::{Hash, Hex};
use crate::system::files::{self, Access};

/// The page's name, beside a kit.
pub const PAGE_FILE: &str = "open.html";
/// The kit beside it, as a page to print.
pub const SHEET_FILE: &str = "sheet.html";

/// The page that this build carries.
#[cfg(feature = "page")]
pub const BUILT_IN: Option<&[u8]> = Some(include_bytes!("../../js/dist/open.html"));
/// This build carries no page.
#[cfg(not(feature = "page"))]
pub const BUILT_IN: Option<&[u8]> = None;

/// No page of ours comes near this, so no more of a file is read.
const MAX_PAGE_BYTES: u64 = 16 << 20;
/// These enclose a sheet's words about the page. People's text is escaped, so it has neither.
const SECTION_START: &str = "<!-- page -->";
const SECTION_END: &str = "<!-- /page -->";

#[derive(Template)]
#[template(path = "sheet-page.html")]
struct Section {
    hash: Option<Hash>,
}

/// A sheet's words about the page beside it, which has this `hash`. With none, they say that no
/// page comes with the sheet.
pub fn section(hash: Option<Hash>) -> String {
    let words = Section { hash }.render().expect("the template writes to a string and cannot fail");
    format!("{SECTION_START}\n{words}\n{SECTION_END}")
}

/// Puts this build's page in `folder`, unless someone else's file is there, and gives `sheet` with
/// the truth about it. A build with no page keeps the one that an earlier build wrote.
pub fn place(folder: &Path, sheet: &str) -> Result<String> {
    // An earlier release made this sheet, and it has no place for a hash.
    let Some(old_section) = find_section(sheet) else { return Ok(sheet.into()) };
    let file = folder.join(PAGE_FILE);
    let hash = match (BUILT_IN, our_hash(folder)) {
        (Some(page), Some(_)) => {
            files::replace(&file, page, Access::Public)?;
            Some(hash_of(page))
        }
        (Some(page), None) if files::refuse_existing(&file).is_ok() => {
            files::create(&file, page, Access::Public)?;
            Some(hash_of(page))
        }
        (_, kept) => kept,
    };
    let mut sheet = sheet.to_owned();
    sheet.replace_range(old_section, &section(hash));
    Ok(sheet)
}

/// Removes the page from `folder`, if it is ours. Call it while the sheet is still there.
pub fn remove(folder: &Path) -> Result<()> {
    match our_hash(folder) {
        Some(_) => files::remove(&folder.join(PAGE_FILE)),
        None => Ok(()),
    }
}

/// The hash of the page in `folder`, if the sheet beside it prints that hash.
pub fn vouched_hash(folder: &Path) -> Option<Hash> {
    let hash = hash_on_disk(folder)?;
    let sheet = std::fs::read_to_string(folder.join(SHEET_FILE)).ok()?;
    sheet[find_section(&sheet)?].contains(&hash.to_string()).then_some(hash)
}

/// The hash of the page in `folder`, if we wrote it. A run that was killed before it wrote the
/// sheet leaves a page that is known only by being this build's.
fn our_hash(folder: &Path) -> Option<Hash> {
    let is_built_in = |hash: &Hash| BUILT_IN.map(hash_of) == Some(*hash);
    vouched_hash(folder).or_else(|| hash_on_disk(folder).filter(is_built_in))
}

/// `None` for anything but a plain file that can be read. We write no links.
fn hash_on_disk(folder: &Path) -> Option<Hash> {
    let file = folder.join(PAGE_FILE);
    let metadata = std::fs::symlink_metadata(&file).ok()?;
    if !metadata.is_file() || metadata.len() > MAX_PAGE_BYTES {
        return None;
    }
    let mut bytes = Vec::new();
    File::open(file).ok()?.take(MAX_PAGE_BYTES).read_to_end(&mut bytes).ok()?;
    Some(hash_of(&bytes))
}

fn hash_of(page: &[u8]) -> Hash {
    Hex(sha256(&[page]))
}

fn find_section(sheet: &str) -> Option<Range<usize>> {
    let start = sheet.find(SECTION_START)?;
    let length = sheet[start..].find(SECTION_END)? + SECTION_END.len();
    Some(start..start + length)
}
