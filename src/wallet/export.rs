//! A control key in the forms that other tools import.

use bip32::Prefix;
use pkcs8::{EncodePrivateKey, LineEnding};
use zeroize::Zeroizing;

use super::ControlKey;
use super::chains::{Chain, Place};
use super::control_key::{Algorithm, Material};
use super::hd::{self, Curve};
use super::signing::{Single, at_level};
use crate::error::require;
use crate::protocol::bytes::named_enum;
use crate::protocol::primitives::sha256;
use crate::protocol::secret::DerivedKey;
use crate::protocol::words;
use crate::{Error, Result};

named_enum!(
    /// A form of private key.
    #[non_exhaustive]
    Export {
        /// The BIP-39 words and, on a second line, the passphrase if there is one.
        Mnemonic = "mnemonic",
        /// Bitcoin output descriptors: for an account, one line to receive and one for change.
        Descriptor = "descriptor",
        /// `0x` and 64 hex digits.
        EthereumKey = "ethereum-key",
        /// The 64-byte key pair in base58.
        SolanaKey = "solana-key",
        /// PEM.
        Pkcs8 = "pkcs8",
        /// The BIP-32 extended private key of a kit that holds one account.
        Xprv = "xprv",
        /// The bytes of [`ControlKey::expose`].
        Hex = "hex",
    }
);

impl Export {
    /// Whether it is everything that a kit holds, and so has no chain, account or index.
    pub(crate) fn is_whole(self) -> bool {
        matches!(self, Self::Mnemonic | Self::Xprv | Self::Hex)
    }

    /// The chain that this form is for, unless another is named.
    pub fn chain(self) -> Option<Chain> {
        match self {
            Self::Descriptor => Some(Chain::Bitcoin),
            Self::EthereumKey => Some(Chain::Ethereum),
            Self::SolanaKey => Some(Chain::Solana),
            Self::Mnemonic | Self::Pkcs8 | Self::Xprv | Self::Hex => None,
        }
    }
}

impl ControlKey {
    /// The private key as text. Whoever has that has the key, and no revocation reaches it.
    pub fn export(&self, form: Export, place: Option<Place>) -> Result<Zeroizing<String>> {
        let place = place.or(form.chain().map(Place::from));
        let join = |parts: &[&str]| Ok(Zeroizing::new(parts.concat()));
        require!(
            place.is_none() || !form.is_whole(),
            "`{form}` is everything that the kit holds, so it takes no chain, account or index"
        );
        if form == Export::Hex {
            return join(&[&Zeroizing::new(hex::encode(self.expose())), "\n"]);
        }
        if form == Export::Xprv {
            return match &self.0 {
                Material::Account(node) if node.curve == Curve::Secp256k1 => {
                    join(&[&node.xprv()?.to_string(Prefix::XPRV), "\n"])
                }
                _ => Err(Error::input("this key is not one BIP-32 account, so it has no xprv")),
            };
        }
        if form == Export::Mnemonic {
            let wallet = self.seeded().ok_or_else(|| {
                Error::input("this key is not a whole wallet, so it has no mnemonic")
            })?;
            let passphrase = wallet.passphrase.expose();
            return join(&[
                &words::phrase(&wallet.mnemonic),
                "\n",
                passphrase,
                if passphrase.is_empty() { "" } else { "\n" },
            ]);
        }
        match (form, self.single(place)?, place.map(|place| (place, place.chain))) {
            (Export::Pkcs8, single, _) => single.to_pem(),
            (
                Export::Descriptor,
                Single::Secp256k1(key),
                Some((place, Chain::Bitcoin | Chain::BitcoinTaproot)),
            ) => self.descriptors(&key, place),
            (Export::EthereumKey, Single::Secp256k1(key), Some((_, Chain::Ethereum))) => {
                join(&["0x", &Zeroizing::new(hex::encode(Zeroizing::new(key.to_bytes()))), "\n"])
            }
            (Export::SolanaKey, Single::Ed25519(key), _) => {
                let pair =
                    Zeroizing::new([&key.expose_seed()[..], key.public().as_bytes()].concat());
                join(&[&Zeroizing::new(bs58::encode(&pair).into_string()), "\n"])
            }
            _ => Err(Error::input(format!("`{form}` is not a form of that chain's keys"))),
        }
    }

    fn descriptors(
        &self,
        single: &k256::ecdsa::SigningKey,
        place: Place,
    ) -> Result<Zeroizing<String>> {
        let script = if place.chain == Chain::Bitcoin { "wpkh(" } else { "tr(" };
        let line = |key: &[&str]| {
            let descriptor = Zeroizing::new([&[script], key, &[")"]].concat().concat());
            Zeroizing::new([descriptor.as_str(), "#", &checksum(&descriptor), "\n"].concat())
        };
        if !self.is_hierarchical() {
            let payload =
                Zeroizing::new([&[0x80][..], &Zeroizing::new(single.to_bytes()), &[1]].concat());
            let wif =
                Zeroizing::new([&payload[..], &sha256(&[&sha256(&[&payload])])[..4]].concat());
            return Ok(line(&[&Zeroizing::new(bs58::encode(&wif).into_string())]));
        }
        require!(place.index == 0, "a descriptor is for a whole account; leave the index out");
        let account = self.node(Curve::Secp256k1, &self.path_of(place)?[..3])?;
        // A kit that holds one account does not know the master's fingerprint.
        let fingerprint = self
            .node(Curve::Secp256k1, &[])
            .and_then(|master| master.xprv())
            .map(|master| master.public_key().fingerprint());
        let origin = fingerprint.map_or(String::new(), |fingerprint| {
            format!(
                "[{}{}]",
                hex::encode(fingerprint),
                hd::text(&account.path)[1..].replace('\'', "h")
            )
        });
        let xprv = account.xprv()?.to_string(Prefix::XPRV);
        let [receive, change] = ["/0/*", "/1/*"].map(|branch| line(&[&origin, &xprv, branch]));
        Ok(Zeroizing::new([receive.as_str(), &change].concat()))
    }
}

impl Single {
    fn to_pem(&self) -> Result<Zeroizing<String>> {
        fn pem<P: ml_dsa::MlDsaParams>(seed: &DerivedKey) -> pkcs8::Result<Zeroizing<String>>
        where
            ml_dsa::SigningKey<P>: EncodePrivateKey,
        {
            ml_dsa::SigningKey::<P>::from_seed(seed.expose().into()).to_pkcs8_pem(LineEnding::LF)
        }
        let encoded = match self {
            Self::Ed25519(key) => return key.to_pem(None),
            Self::Secp256k1(key) => key.to_pkcs8_pem(LineEnding::LF),
            Self::MlDsa(algorithm, seed) => at_level!(algorithm, pem(seed)),
        };
        encoded.map_err(|error| Error::input(format!("cannot write PKCS#8: {error}")))
    }
}

/// The checksum of BIP-380.
fn checksum(descriptor: &str) -> String {
    const INPUT: &str = "0123456789()[],'/*abcdefgh@:$%{}IJKLMNOPQRSTUVWXYZ&+-.;<=>?!^_|~ijklmnopqrstuvwxyzABCDEFGH`#\"\\ ";
    const OUTPUT: &[u8; 32] = b"qpzry9x8gf2tvdw0s3jn54khce6mua7l";
    const GENERATOR: [u64; 5] =
        [0xf5dee51989, 0xa9fdca3312, 0x1bab10e32d, 0x3706b1677a, 0x644d626ffd];
    let feed = |state: u64, symbol: u64| {
        let set = (0..5).filter(|bit| state >> (35 + bit) & 1 == 1);
        set.fold((state & 0x7_ffff_ffff) << 5 ^ symbol, |next, bit| next ^ GENERATOR[bit])
    };
    let position = |byte: &u8| {
        INPUT.find(char::from(*byte)).expect("a descriptor of ours is printable ASCII") as u64
    };
    // Each character gives its low five bits, and each three characters their high bits together.
    let state = descriptor.as_bytes().chunks(3).fold(1, |state, group| {
        let state = group.iter().fold(state, |state, byte| feed(state, position(byte) & 31));
        feed(state, group.iter().fold(0, |high, byte| high * 3 + (position(byte) >> 5)))
    });
    let state = (0..8).fold(state, |state, _| feed(state, 0)) ^ 1;
    (0..8).rev().map(|n| char::from(OUTPUT[(state >> (5 * n) & 31) as usize])).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_descriptor_checksum_matches_bip_380() {
        assert_eq!(super::checksum("raw(deadbeef)"), "89f8spxm");
    }
}
