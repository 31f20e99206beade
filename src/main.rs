//! The `ctdap` binary: it chooses the allocator, and leaves the rest to [`ctdap::cli`].

#[cfg(not(feature = "custodian"))]
use std::alloc::System as Heap;
use std::process::ExitCode;

// A request is made on one thread and freed on another, which the system's allocator does slowly.
#[cfg(feature = "custodian")]
use mimalloc::MiMalloc as Heap;
use zeroizing_alloc::ZeroAlloc;

/// Wipes all memory as it is freed. Libraries copy secrets into buffers of their own, as rustls
/// does with a share that it encrypts.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<Heap> = ZeroAlloc(Heap);

#[cfg(not(windows))]
fn main() -> ExitCode {
    ctdap::cli::main()
}

/// Windows gives the main thread 1 MiB of stack, where Linux and macOS give it 8. The command
/// line's parser and ML-DSA both keep much on the stack, so they get the same room here.
#[cfg(windows)]
fn main() -> ExitCode {
    let thread = std::thread::Builder::new().stack_size(8 << 20).spawn(ctdap::cli::main);
    let ended = thread.expect("the system can start a thread").join();
    ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
