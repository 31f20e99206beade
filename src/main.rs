/// Requests are made on one thread and freed on another, which the system's allocator does slowly.
#[cfg(feature = "custodian")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    ctdap::cli::main()
}
