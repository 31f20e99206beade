use std::alloc::System;

use zeroizing_alloc::ZeroAlloc;

/// Libraries copy secrets into buffers of their own, as rustls does with a share that it encrypts.
#[global_allocator]
static ALLOCATOR: ZeroAlloc<System> = ZeroAlloc(System);

fn main() -> std::process::ExitCode {
    ctdap::cli::main()
}
