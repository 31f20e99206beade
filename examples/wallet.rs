//! A path's whole life through the library: seal, attest, activate, sign and revoke.
//!
//! ```sh
//! cargo run --no-default-features --features wallet --example wallet -- data/card.json alice.token
//! ```

use std::path::Path;

use ctdap::wallet::{
    self, Action, Activation, Claim, Credential, Network, NewWallet, Plan, Profile, Progress,
    Secret, SigningKey, Wallet,
};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, card, token] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("give a custodian's card.json and a token's file".into());
    };
    let folder = tempfile::tempdir()?;
    let network = Network::default();
    let notary = SigningKey::generate();
    let mut show = |progress: Progress| println!("{progress:?}");

    // The owner. A real wallet has each credential written down before it is used.
    let mut new = NewWallet::from(Credential::generate());
    new.profile = Profile::Mobile;
    let owner = Wallet::create(folder.path(), &Secret::generate(), &new)?;
    let plan = format!(
        r#"
        name = "example"
        statement = "The recipient may have the key."
        context = {{ algorithm = "ed25519", domain = "example", index = 0 }}
        profile = "mobile"
        verifiers = ["{}"]
        wait = "0s"
        factors = [{{ holders = [{{ card = {card:?}, token_file = {token:?} }}] }}]
        "#,
        notary.public()
    );
    let recipients_credential = Credential::generate();
    let added = owner.add_path(
        &Plan::parse(&plan, Path::new("."))?,
        recipients_credential.clone().into(),
        &network,
        &mut show,
    )?;
    let path = added.kit.path().ok_or("the plan has custodians")?;

    // The verifier, who needs no network.
    let attestation = path.sign(Action::Release, &notary, None)?;

    // The recipient.
    let mut claim = Claim::from(recipients_credential);
    claim.attestations.push(attestation);
    let signed = match added.kit.activate(&claim, &network, &mut show)? {
        Activation::Opened(secret) => secret.key()?.sign(b"a challenge", None)?,
        Activation::Waiting { ready_in } => {
            return Err(format!("come back in {ready_in} seconds").into());
        }
    };

    // A service, which had the public key from the owner.
    let public_key = added.public_key.ok_or("this algorithm has one")?;
    wallet::verify(&public_key, b"a challenge", &signed.signature)?;
    println!("the signature is good");

    // The owner again.
    let revocation = path.sign(Action::Revoke, &owner.owner_key()?, None)?;
    for holder in path.send(&revocation, &network)?.holders {
        println!("{}: {}", holder.holder, holder.state.map_or("no answer", |state| state.name()));
    }
    Ok(())
}
