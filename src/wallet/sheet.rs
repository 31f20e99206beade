//! `sheet.html`: the kit for printing. It never holds the credential.

use askama::Template;
use qrcode::render::svg;
use qrcode::{EcLevel, QrCode};

use super::paper;
use super::sealed::wallet_context;
use crate::protocol::artifact::Holds;
use crate::protocol::derive::Context;
use crate::protocol::kit::Kit;

/// The most that goes into one QR code. The largest could hold 2,953 bytes.
const QR_BYTES: usize = 2900;

#[derive(Template)]
#[template(path = "sheet.html")]
struct Sheet<'a> {
    name: &'a str,
    kit: &'a Kit,
    contents: String,
    phrases: Vec<String>,
    codes: Vec<String>,
    lines: String,
}

impl Kit {
    /// What it holds, in plain words.
    pub fn contents(&self) -> String {
        crate::system::text::printable(&contents(self.holds(), self.context()))
    }

    /// A page to print, from which the kit can be read back. `name` is its title.
    pub fn sheet(&self, name: &str) -> String {
        let text = paper::compact(self);
        let code_count = text.len().div_ceil(QR_BYTES);
        let bytes_per_code = text.len().div_ceil(code_count);
        let codes = text.as_bytes().chunks(bytes_per_code).map(qr_code).collect();
        let sheet = Sheet {
            name,
            kit: self,
            contents: self.contents(),
            phrases: self.artifact.phrases(),
            codes,
            lines: paper::numbered_lines(&text).join("\n"),
        };
        sheet.render().expect("the template writes to a string and cannot fail")
    }
}

/// What a kit with this `holds` and `context` hands over, in plain words that are not yet escaped.
pub(super) fn contents(holds: Holds, context: &Context) -> String {
    let key =
        format!("{}, \"{}\", number {}", context.algorithm(), context.domain(), context.index());
    match holds {
        Holds::Key => format!("one key ({key})"),
        Holds::Root if *context == wallet_context() => {
            "the root of the owner's wallet, and so every key made from it".into()
        }
        Holds::Root => format!(
            "one key ({key}) and the root of the owner's wallet, which is exported with \
             --algorithm bip39 --domain wallet --key-index 0"
        ),
        Holds::Bip39 => "the owner's whole wallet".into(),
        Holds::Xprv => format!("one account of the owner's wallet ({})", context.domain()),
    }
}

/// The smallest QR code of `bytes`, as SVG, with medium error correction if that fits.
fn qr_code(bytes: &[u8]) -> String {
    let smallest = |level| (1..=40).find_map(|version| encode(bytes, version, level));
    let code = smallest(EcLevel::M).or_else(|| smallest(EcLevel::L)).expect("each part fits");
    let image = code.render::<svg::Color<'_>>().module_dimensions(1, 1).build();
    image[image.find("<svg").unwrap_or(0)..].to_owned()
}

/// `None` if `bytes` do not fit. The crate's own mix of modes can come out longer than plain bytes.
fn encode(bytes: &[u8], version: i16, level: EcLevel) -> Option<QrCode> {
    let mut bits = qrcode::bits::Bits::new(qrcode::Version::Normal(version));
    bits.push_byte_data(bytes).ok()?;
    bits.push_terminator(level).ok()?;
    QrCode::with_bits(bits, level).ok()
}
