//! What is on paper is enough: the sheet is printed by Chromium, and read back as text and as a
//! picture.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use crate::browser::{Browser, keep_picture};
use crate::support::Family;

#[test]
fn the_printed_sheet_activates_from_its_text_and_from_its_qr_codes() {
    let family = Family::new(6);
    let browser = Browser::new(&family);
    let fields = "statement = \"Zoë's father has died, and <b>probate</b> is granted.\"\n\
                  verifiers = [\"notary.pub\"]\nsupervisors = [\"notary.pub\"]";
    for (name, factors, codes) in
        [("usual", &[(2, "abc")][..], 1), ("large", &[(2, "abc"), (2, "def")], 2)]
    {
        let key = family.add(name, fields, factors);
        family.attest(name, "notary", &format!("{name}.attestation"));
        browser.open(&format!(
            "file://{}",
            family.path(&format!("wallet/paths/{name}/sheet.html")).display()
        ));
        for (width, height) in [(21.59, 27.94), (21.0, 29.7)] {
            let pdf = browser.call("print", json!({"page": {"width": width, "height": height}}));
            family.write("sheet.pdf", BASE64_STANDARD.decode(pdf.as_str().unwrap()).unwrap());
            assert_eq!(
                family.shell("pdftotext -layout sheet.pdf -").ok().out.matches('\x0c').count(),
                2,
                "{name} has other than two pages"
            );
        }
        family
            .shell(
                "pdftotext -layout sheet.pdf text.txt; pdftoppm -r 70 -png sheet.pdf view; \
                 pdftoppm -r 300 -f 2 -gray -png sheet.pdf scan",
            )
            .ok();
        (1..=2).for_each(|page| {
            keep_picture(
                &format!("sheet-{name}-{page}"),
                &family.bytes(&format!("view-{page}.png")),
            )
        });
        assert!(family.read("text.txt").contains("<b>probate</b>"));

        let scanned =
            family.shell("zbarimg -q --raw -Sdisable -Sqrcode.enable scan-2.png").ok().out;
        let mut parts: Vec<_> = scanned.lines().collect();
        parts.sort_by_key(|part| !part.starts_with("{\"format\""));
        assert_eq!(parts.len(), codes);
        family.write("scanned.json", parts.join("\n"));
        for file in ["text.txt", "scanned.json"] {
            let opened = family.run(&format!(
                "activate {file} --credential-file {name}.words \
                 --attestation {name}.attestation --json"
            ));
            assert!(!opened.err.contains("warning"), "{}", opened.err);
            assert_eq!(opened.field("public_key"), key);
        }
    }
}
