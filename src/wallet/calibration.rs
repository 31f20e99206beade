//! Timing Argon2id on this computer, to help an owner choose a profile.

use std::time::{Duration, Instant};

use crate::protocol::argon::{self, Costs, Profile};

/// How long one profile takes on this computer. Choose one that the recipient's can bear too.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Calibration {
    /// The profile that was timed.
    pub profile: Profile,
    /// The memory that it needs.
    pub memory_mib: u32,
    /// The time to open a kit. `None` if this computer has too little memory.
    pub to_open: Option<Duration>,
    /// The time to seal a kit and test the seal. `None` if this computer has too little memory.
    pub to_seal: Option<Duration>,
}

/// Times every profile, from the cheapest to the dearest. It takes some seconds.
pub fn calibrate() -> Vec<Calibration> {
    Profile::ALL.iter().copied().map(Calibration::measure).collect()
}

impl Calibration {
    fn measure(profile: Profile) -> Self {
        let costs = Costs::from(profile);
        let fast = time(|| argon::fast(b"calibration", &[0; 16], costs));
        let reference = time(|| argon::reference(b"calibration", &[0; 16], costs).ok());
        Self::of_hashes(profile, fast, reference)
    }

    /// From the time of one hash by each implementation. Opening tries the fast one first. Sealing
    /// takes the reference one, and hashes twice: once more to test the seal.
    fn of_hashes(profile: Profile, fast: Option<Duration>, reference: Option<Duration>) -> Self {
        Self {
            profile,
            memory_mib: Costs::from(profile).memory_kib() >> 10,
            to_open: fast.or(reference),
            to_seal: reference.map(|once| 2 * once),
        }
    }
}

/// How long `hash` takes. `None` if it fails.
fn time<T>(hash: impl FnOnce() -> Option<T>) -> Option<Duration> {
    let began = Instant::now();
    hash().map(|_| began.elapsed())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn opening_takes_one_hash_by_the_fast_code_and_sealing_two_by_the_reference() {
        let ms = |count| Some(Duration::from_millis(count));
        let both = Calibration::of_hashes(Profile::Mobile, ms(30), ms(50));
        assert_eq!((both.memory_mib, both.to_open, both.to_seal), (64, ms(30), ms(100)));
        assert_eq!(Calibration::of_hashes(Profile::Mobile, None, ms(50)).to_open, ms(50));
        let neither = Calibration::of_hashes(Profile::Cold, None, None);
        assert_eq!((neither.to_open, neither.to_seal), (None, None));
    }
}
