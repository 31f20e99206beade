//! Plans and oracles' files. Neither parser sends anything.
#![no_main]

use std::path::Path;

use ctdap::oracle::Oracle;
use ctdap::wallet::Plan;

libfuzzer_sys::fuzz_target!(|text: &str| {
    // Both read the files that they name. With no slash and no escape, none is outside this
    // folder, which does not exist.
    let text = text.replace(['/', '\\'], "_");
    let nowhere = Path::new("no-such-folder");
    if let Ok(plan) = Plan::parse(&text, nowhere) {
        assert!(!plan.name().starts_with('.') && !plan.warnings().is_empty());
    }
    assert!(Oracle::parse(&text, nowhere).is_err());
});
