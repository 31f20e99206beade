//! The rows of the paper's two tables, in this process and with no network.

use std::hint::black_box;

use ctdap::protocol::argon::{self, Costs, Profile};
use ctdap::protocol::artifact::{Artifact, Binding, Holds, Password};
use ctdap::protocol::derive::{Context, derive};
use ctdap::protocol::secret::{Credential, Factor, Passphrase, Root, SealingKey};
use ctdap::system::rng;

use crate::figures::{Figures, milliseconds, setting};

pub fn tables() {
    let mut figures = Figures::default();
    let salt = [1; 16];
    let root = Root::random(&mut rng());
    let key = SealingKey::random(&mut rng());
    let password = Password::new(
        &Credential::random(&mut rng()),
        &Passphrase::default(),
        &[Factor::random(&mut rng())],
    );
    let binding = |profile: Profile| Binding {
        holds: Holds::Root,
        context: Context::new("ed25519", "estate", 0).unwrap(),
        costs: profile.into(),
    };
    let usual = binding(Profile::Custody);
    let sealed = Artifact::seal(&key, &salt, root.expose(), &usual).unwrap();
    // A thousand runs' milliseconds are one run's microseconds.
    let microseconds = |work: &dyn Fn()| milliseconds(|| (0..1000).for_each(|_| work()));
    for _ in 0..setting("CTDAP_BENCH_ROUNDS", 5) {
        figures.add("Setup µs", microseconds(&|| drop(black_box(Root::random(&mut rng())))));
        figures.add(
            "Seal µs",
            microseconds(&|| drop(black_box(Artifact::seal(&key, &salt, root.expose(), &usual)))),
        );
        figures.add("Unseal µs", microseconds(&|| drop(black_box(sealed.unseal(&key, &usual)))));
        figures.add("Derive µs", microseconds(&|| drop(black_box(derive(&root, &usual.context)))));
        for profile in Profile::ALL {
            let binding = binding(*profile);
            let mib = Costs::from(*profile).memory_kib() >> 10;
            let mut artifact = None;
            figures.add(
                format!("{mib:3} MiB: PathSetup ms"),
                milliseconds(|| {
                    artifact = Artifact::create(root.expose(), &password, &salt, &binding).ok()
                }),
            );
            figures.add(
                format!("{mib:3} MiB: Argon2id ms, argon2"),
                milliseconds(|| argon::reference(password.expose(), &salt, binding.costs).unwrap()),
            );
            figures.add(
                format!("{mib:3} MiB: Argon2id ms, argon2-rust"),
                milliseconds(|| argon::fast(password.expose(), &salt, binding.costs).unwrap()),
            );
            let activate = || {
                derive(
                    &Root::from_slice(
                        &artifact.unwrap().open(&password, &binding).unwrap().unwrap(),
                    )
                    .unwrap(),
                    &binding.context,
                )
            };
            figures.add(format!("{mib:3} MiB: Activate ms"), milliseconds(activate));
        }
    }
    figures.print();
}
