fn main() {
    // `sqlx::migrate!` embeds this folder, and cannot itself tell Cargo to watch it.
    println!("cargo::rerun-if-changed=migrations");
}
