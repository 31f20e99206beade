//! Bytes as numbered lines to be copied from paper. The protocol's section 7 has the form.
//!
//! A line is its number, up to twelve groups of five symbols, and a check of three. So a typing
//! mistake is named by its line.
//!
//! Symbols that are no line pass that check once in 21,952 tries, and a line might begin at
//! hundreds of places in a sheet. Such a chance match gives itself away by lying across real lines.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use unicode_normalization::UnicodeNormalization;

use crate::Result;
use crate::error::require;
use crate::protocol::primitives::{sha256, tag};

/// The digits, and those letters that look neither like a digit nor like each other. 28 is the
/// smallest base in which five symbols hold three bytes.
const ALPHABET: &[u8; 28] = b"0123456789ACDEFGHJKMNPRTVWXY";
const BASE: u32 = ALPHABET.len() as u32;
const GROUP_SYMBOLS: usize = 5;
const GROUP_BYTES: usize = 3;
const CHECK_SYMBOLS: usize = 3;
const LINE_BYTES: usize = 12 * GROUP_BYTES;
/// A line's number has at most this many digits, which is enough for the largest kit.
const NUMBER_DIGITS: usize = 4;
/// How many symbols the longest line has.
const MAX_SYMBOLS: usize = NUMBER_DIGITS + LINE_BYTES / GROUP_BYTES * GROUP_SYMBOLS + CHECK_SYMBOLS;
/// The highest number that a line can have.
const MAX_LINES: usize = 10usize.pow(NUMBER_DIGITS as u32) - 1;
/// What is in more [doubt](Match::doubt) than this is no line.
const MAX_DOUBT: usize = 2;
/// No line begins where this many words in a row have fewer than two symbols each, on average.
const MAX_WORDS: usize = 20;

/// The lines that hold `body`, after its length and before its checksum.
pub fn write(body: &[u8]) -> Vec<String> {
    let length = (body.len() as u32).to_be_bytes();
    let mut bytes = [&length[1..], body, &checksum(body)].concat();
    bytes.resize(bytes.len().next_multiple_of(GROUP_BYTES), 0);
    let line = |(number, bytes): (usize, &[u8])| {
        let groups: Vec<_> = bytes.chunks(GROUP_BYTES).map(|bytes| spell(&group(bytes))).collect();
        format!("{number:02} {} {}", groups.join(" "), spell(&line_check(number, bytes)))
    };
    (1..).zip(bytes.chunks(LINE_BYTES)).map(line).collect()
}

/// Finds the lines whose checks hold, in any order and however they are spaced, and gives the body.
/// `None` if there is no sign of such lines.
pub fn read(text: &str) -> Option<Result<Vec<u8>>> {
    let typed = Symbols::of(text);
    let mut full = typed.matches(LINE_BYTES);
    // What passes for line 1 by chance mostly states a length that no sheet can have.
    full.retain(|line| line.number != 1 || sheet_bytes(&line.bytes) <= MAX_LINES * LINE_BYTES);
    let lines = likeliest(&full, &full);
    // In a long text of another kind, a line here and there passes by chance.
    let is_sheet = lines.keys().any(|number| *number == 1 || lines.contains_key(&(number + 1)));
    is_sheet.then(|| assemble(&typed, &full, lines))
}

/// Fails, and names those that are missing, unless there are lines 1 to `total`.
pub fn require_lines<T>(lines: &BTreeMap<usize, T>, total: usize) -> Result<()> {
    let wrong = (1..=total).filter(|number| !lines.contains_key(number)).take(20);
    let wrong: Vec<_> = wrong.map(|number| number.to_string()).collect();
    require!(
        wrong.is_empty(),
        "of the sheet's numbered lines, these are missing or mistyped: {}",
        wrong.join(", ")
    );
    Ok(())
}

/// `lines` has the lines of full length, as chosen from `full`. The first of them tells how long
/// the last one is.
fn assemble(
    typed: &Symbols,
    full: &[Match],
    mut lines: BTreeMap<usize, Vec<u8>>,
) -> Result<Vec<u8>> {
    require_lines(&lines, 1)?;
    let body_length = number_of(&lines[&1][..GROUP_BYTES]) as usize;
    let length = sheet_bytes(&lines[&1]);
    let total = length.div_ceil(LINE_BYTES);
    lines.remove(&total);
    let short = typed.matches(length - (total - 1) * LINE_BYTES);
    let last = likeliest(&short, full).remove(&total);
    lines.extend(last.map(|bytes| (total, bytes)));
    require_lines(&lines, total)?;

    let bytes: Vec<u8> = lines.into_values().flatten().skip(GROUP_BYTES).collect();
    let (body, rest) = bytes.split_at(body_length);
    require!(
        rest.starts_with(&checksum(body)),
        "the numbered lines do not belong together; type them all from one sheet"
    );
    Ok(body.to_vec())
}

/// How many bytes all the lines hold, by the length with which the first begins.
fn sheet_bytes(first_line: &[u8]) -> usize {
    let body_length = number_of(&first_line[..GROUP_BYTES]) as usize;
    (body_length + 2 * GROUP_BYTES).next_multiple_of(GROUP_BYTES)
}

/// The bytes for each number. A match that loses to one of the `full` ones counts only for want of
/// another. Otherwise the later of two counts, since on a sheet the lines come after all else.
fn likeliest(matches: &[Match], full: &[Match]) -> BTreeMap<usize, Vec<u8>> {
    let (losers, others): (Vec<_>, Vec<_>) = matches
        .iter()
        .filter(|line| line.doubt(full) <= MAX_DOUBT)
        .partition(|line| line.loses_to_any(full));
    let mut lines = BTreeMap::new();
    for line in losers.into_iter().chain(others) {
        lines.insert(line.number, line.bytes.clone());
    }
    lines
}

/// Symbols that pass a line's check.
struct Match {
    number: usize,
    bytes: Vec<u8>,
    /// Where it stands among the text's symbols.
    place: Range<usize>,
    /// A real line does, unless a stray letter follows its check.
    ends_with_a_word: bool,
}

impl Match {
    /// Whether it lies across a match that is in less doubt. Of two in as little, the one that
    /// begins first wins, and then the longer, since line 10 may also pass for a line 1.
    fn loses_to_any(&self, full: &[Self]) -> bool {
        let rank = |line: &Self| (line.doubt(full), line.place.start, Reverse(line.place.end));
        self.overlapping(full).any(|other| rank(other) < rank(self))
    }

    /// How many matches it lies across, and one more if it then also ends within a word. A real
    /// line has 0, or 1 if a chance match lies across it.
    fn doubt(&self, full: &[Self]) -> usize {
        let overlaps = self.overlapping(full).count();
        overlaps + usize::from(overlaps > 0 && !self.ends_with_a_word)
    }

    /// The others of the `full` matches that share symbols with this one.
    fn overlapping<'a>(&'a self, full: &'a [Self]) -> impl Iterator<Item = &'a Self> {
        let Range { start, end } = self.place;
        let nearby = full.partition_point(|other| other.place.start + MAX_SYMBOLS <= start);
        full[nearby..]
            .iter()
            .take_while(move |other| other.place.start < end)
            .filter(move |other| other.place.end > start && other.place != self.place)
    }
}

/// The letters and digits of a text, each as its value in the alphabet.
struct Symbols {
    values: Vec<u8>,
    /// Where in `values` each word begins.
    word_starts: Vec<usize>,
}

impl Symbols {
    fn of(text: &str) -> Self {
        let mut symbols = Self { values: Vec::new(), word_starts: Vec::new() };
        let mut in_word = false;
        for value in text.nfkc().map(value_of) {
            if value.is_some() && !in_word {
                symbols.word_starts.push(symbols.values.len());
            }
            in_word = value.is_some();
            symbols.values.extend(value);
        }
        symbols
    }

    /// All that passes for a line of `length` bytes, even where two overlap, in the text's order.
    fn matches(&self, length: usize) -> Vec<Match> {
        let mut matches = Vec::new();
        for (n, &start) in self.word_starts.iter().enumerate() {
            // A table of small numbers has so many places to begin that one would pass by chance.
            let has_tiny_words = self
                .word_starts
                .get(n + MAX_WORDS)
                .is_some_and(|later| later - start < 2 * MAX_WORDS);
            if has_tiny_words {
                continue;
            }
            for digits in 1..=NUMBER_DIGITS {
                let end = start + digits + length / GROUP_BYTES * GROUP_SYMBOLS + CHECK_SYMBOLS;
                let line = self.values.get(start..end).and_then(|line| read_line(line, digits));
                if let Some((number, bytes)) = line {
                    let ends_with_a_word =
                        end == self.values.len() || self.word_starts.binary_search(&end).is_ok();
                    matches.push(Match { number, bytes, place: start..end, ends_with_a_word });
                }
            }
        }
        matches
    }
}

/// The number and bytes of a line whose number has so many `digits`, if its check holds.
fn read_line(line: &[u8], digits: usize) -> Option<(usize, Vec<u8>)> {
    let (number, rest) = line.split_at(digits);
    let number = number
        .iter()
        .try_fold(0, |number, digit| (*digit < 10).then_some(number * 10 + usize::from(*digit)))?;
    let (groups, check) = rest.split_at(rest.len() - CHECK_SYMBOLS);
    let mut bytes = Vec::new();
    for group in groups.chunks(GROUP_SYMBOLS) {
        let value = group.iter().fold(0, |value, symbol| value * BASE + u32::from(*symbol));
        let [0, three @ ..] = value.to_be_bytes() else { return None };
        bytes.extend(three);
    }
    (number > 0 && line_check(number, &bytes) == check).then_some((number, bytes))
}

/// A letter that is not in the alphabet is read as the symbol that it looks like.
fn value_of(c: char) -> Option<u8> {
    let symbol = match c.to_ascii_uppercase() {
        'O' | 'Q' => '0',
        'I' | 'L' => '1',
        'Z' => '2',
        'S' => '5',
        'B' => '8',
        'U' => 'V',
        other => other,
    };
    ALPHABET.iter().position(|listed| char::from(*listed) == symbol).map(|value| value as u8)
}

/// Three bytes as five values, the most significant first.
fn group(bytes: &[u8]) -> [u8; GROUP_SYMBOLS] {
    let number = number_of(bytes);
    [4, 3, 2, 1, 0].map(|place| (number / BASE.pow(place) % BASE) as u8)
}

fn number_of(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

fn spell(values: &[u8]) -> String {
    values.iter().map(|value| char::from(ALPHABET[usize::from(*value)])).collect()
}

fn line_check(number: usize, bytes: &[u8]) -> Vec<u8> {
    let hash = sha256(&[&tag("line"), &(number as u16).to_be_bytes(), bytes]);
    group(&hash[..GROUP_BYTES])[GROUP_SYMBOLS - CHECK_SYMBOLS..].to_vec()
}

fn checksum(body: &[u8]) -> Vec<u8> {
    sha256(&[&tag("lines"), body])[..GROUP_BYTES].to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn body(length: usize) -> Vec<u8> {
        (0..length).map(|n| sha256(&[&n.to_be_bytes()])[0]).collect()
    }

    /// As long as a usual kit, which has 18 lines.
    fn seeded_body(seed: u32) -> Vec<u8> {
        (0..).flat_map(|n: u8| sha256(&[&seed.to_be_bytes(), &[n]])).take(620).collect()
    }

    /// A search found these seeds. In each sheet, symbols that are no line pass a line's check.
    #[test]
    fn a_line_that_passes_by_chance_hides_no_real_one() {
        for seed in [267, 2346, 2418, 3767, 4231, 4740, 9073] {
            let mut lines = write(&seeded_body(seed));
            let text = lines.join("\n");
            for typed in [text.replace(' ', ""), text.replace('\n', "x\n"), text] {
                assert_eq!(read(&typed).unwrap().unwrap(), seeded_body(seed), "{typed}");
            }
            lines.remove(6);
            let error = read(&lines.join("\n")).unwrap().unwrap_err().to_string();
            assert!(error.ends_with("mistyped: 7"), "{seed}: {error}");
        }
    }

    /// A search found these seeds too. Each text has what passes for a first line.
    #[test]
    fn a_text_of_keys_and_hashes_is_not_taken_for_a_sheet() {
        for seed in [91, 1506, 2482] {
            let field = |bytes: &[u8]| format!("\"id\": \"{}\",\n", hex::encode(bytes));
            let text: String = seeded_body(seed).chunks(32).map(field).collect();
            assert!(read(&text).is_none(), "{seed}");
        }
    }

    #[test]
    fn of_two_sheets_the_later_is_read_or_neither() {
        let later = write(&body(400));
        for earlier_length in [80, 400, 900] {
            let earlier = write(&vec![7; earlier_length]).join("\n");
            let read_both = |later: String| read(&format!("{earlier}\n{later}")).unwrap();
            assert_eq!(read_both(later.join("\n")).unwrap(), body(400));
            assert_eq!(read_both(later.join("x\n") + "Thanks").unwrap(), body(400));
            for n in 0..later.len() {
                let mut with_a_gap = later.clone();
                with_a_gap.remove(n);
                assert!(read_both(with_a_gap.join("\n")).is_err(), "without line {}", n + 1);
            }
        }
    }

    /// With this seed, a chance match lies across both full lines of a short sheet.
    #[test]
    fn a_chance_match_does_not_put_an_earlier_sheet_in_the_later_ones_place() {
        let later = &seeded_body(16394)[..90];
        let text = [write(&body(620)), write(later)].concat().join("\n");
        assert_eq!(read(&text).unwrap().unwrap(), later);
    }

    #[test]
    fn stray_letters_after_the_checks_do_not_hide_which_line_is_missing() {
        let mut lines = write(&body(400));
        lines.remove(6);
        let error = read(&lines.join("x\n")).unwrap().unwrap_err().to_string();
        assert!(error.ends_with("mistyped: 7"), "{error}");
    }

    #[test]
    fn every_length_is_read_back() {
        for length in (60..140).chain([4000]) {
            let text = write(&body(length)).join("\n");
            assert_eq!(read(&text).unwrap().unwrap(), body(length), "{length}");
        }
    }

    #[test]
    fn lines_are_read_in_any_order_case_and_spacing_and_with_look_alikes() {
        let lines = write(&body(200));
        let text = lines.join("\n");
        let reversed: Vec<_> = lines.iter().rev().cloned().collect();
        let typed = [
            reversed.join("\r\n"),
            text.to_lowercase(),
            text.replace(' ', ""),
            text.replace(' ', "-"),
            text.replace(' ', "\n"),
            text.replace("\n0", "\n"),
            text.replace('0', "O").replace('1', "l").replace('5', "S").replace('8', "B"),
        ];
        for text in typed {
            assert_eq!(read(&text).unwrap().unwrap(), body(200), "{text}");
        }
    }

    #[test]
    fn each_wrong_symbol_is_named_by_its_line() {
        let lines = write(&body(120));
        for (n, line) in lines.iter().enumerate() {
            for (at, symbol) in line.char_indices().filter(|(_, symbol)| *symbol != ' ') {
                let mut typed = lines.clone();
                typed[n].replace_range(at..=at, if symbol == '7' { "4" } else { "7" });
                let error = read(&typed.join("\n")).unwrap().unwrap_err().to_string();
                assert!(error.ends_with(&format!("mistyped: {}", n + 1)), "{error}");
            }
        }
    }

    #[test]
    fn lines_of_two_sheets_do_not_pass_for_one() {
        let mut lines = write(&body(200));
        lines[2] = write(&[7; 200]).remove(2);
        assert!(read(&lines.join("\n")).unwrap().unwrap_err().to_string().contains("one sheet"));
    }
}
