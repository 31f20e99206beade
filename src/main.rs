#[cfg(not(feature = "custodian"))]
use std::alloc::System as Heap;

// A request is made on one thread and freed on another, which the system's allocator does slowly.
#[cfg(feature = "custodian")]
use mimalloc::MiMalloc as Heap;
use zeroizing_alloc::ZeroAlloc;

/// Libraries copy secrets into buffers of their own, as rustls does with a share that it encrypts.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<Heap> = ZeroAlloc(Heap);

fn main() -> std::process::ExitCode {
    ctdap::cli::main()
}
