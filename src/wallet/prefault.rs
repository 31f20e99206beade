//! Faulting Argon2id's memory in while the user types and the custodians answer.
//!
//! A virtual machine may give idle pages back to its host, and getting them again takes as long
//! as the hash. Pages that were just freed are still here, and are the next to be handed out.

use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::JoinHandle;

use memmap2::MmapMut;

use crate::protocol::kit::Kit;

/// The smallest page of any supported system.
const PAGE_BYTES: usize = 4096;

/// As much memory as opening a kit takes, which a thread is touching page by page. Drop it just
/// before the hash begins. It never holds a secret.
pub struct PrefaultedMemory(Option<Worker>);

struct Worker {
    /// Nothing is ever sent. Dropping it tells the thread to free the memory and end.
    keep_alive: Sender<()>,
    thread: JoinHandle<()>,
}

impl PrefaultedMemory {
    /// Starts the thread. If it cannot start, or memory is short, opening the kit is only slower.
    pub fn begin(kit: &Kit) -> Self {
        let bytes = kit.binding.costs.memory_kib() as usize * 1024;
        let (keep_alive, owner) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || touch_and_hold(bytes, &owner));
        Self(thread.ok().map(|thread| Worker { keep_alive, thread }))
    }
}

impl Drop for PrefaultedMemory {
    fn drop(&mut self) {
        if let Some(Worker { keep_alive, thread }) = self.0.take() {
            drop(keep_alive);
            let _ = thread.join();
        }
    }
}

/// Writes to each page of a new mapping, and keeps it until `owner` hangs up.
fn touch_and_hold(bytes: usize, owner: &Receiver<()>) {
    let Ok(mut memory) = MmapMut::map_anon(bytes) else { return };
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    for page in memory.chunks_mut(PAGE_BYTES) {
        if owner.try_recv() != Err(TryRecvError::Empty) {
            return;
        }
        page[0] = 1;
    }
    let _ = owner.recv();
}
