//! Says what to do if the feature `page` is on, and the page that it carries has not been built.

const PAGE: &str = "js/dist/open.html";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var_os("CARGO_FEATURE_PAGE").is_none() {
        return;
    }
    println!("cargo::rerun-if-changed={PAGE}");
    if !std::fs::metadata(PAGE).is_ok_and(|file| file.is_file() && file.len() > 0) {
        println!(
            "cargo::error=the feature `page` needs {PAGE}: run `npm ci && npm run build` in js/"
        );
    }
}
