//! Faulting Argon2id's memory in while the user types and the custodians answer.
//!
//! A virtual machine may give idle pages back to its host, and getting them again takes as long
//! as the hash. Pages that were just freed are still here, and are the next to be handed out.

use std::sync::mpsc::{self, Sender, TryRecvError};
use std::thread::JoinHandle;

use memmap2::MmapMut;

use crate::protocol::kit::Kit;

const PAGE: usize = 4096;

/// Dropping it frees the memory, which never holds a secret.
pub struct Warming(Option<(Sender<()>, JoinHandle<()>)>);

impl Warming {
    pub fn begin(kit: &Kit) -> Self {
        let bytes = kit.binding.costs.memory_kib() as usize * 1024;
        let (running, stop) = mpsc::channel();
        let touch = move || {
            let Ok(mut memory) = MmapMut::map_anon(bytes) else {
                return;
            };
            #[cfg(target_os = "linux")]
            let _ = memory.advise(memmap2::Advice::HugePage);
            let pages = memory.chunks_mut(PAGE);
            pages
                .take_while(|_| stop.try_recv() == Err(TryRecvError::Empty))
                .for_each(|page| page[0] = 1);
            let _ = stop.recv();
        };
        Self(std::thread::Builder::new().spawn(touch).ok().map(|thread| (running, thread)))
    }
}

impl Drop for Warming {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.0.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}
