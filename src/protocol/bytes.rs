//! Values that JSON carries as text: public byte strings of a fixed length, in hex, and enums
//! with fixed names.

use std::fmt;
use std::str::FromStr;

use rand_core::CryptoRng;

use crate::{Error, Result};

/// Gives a type that parses from and prints as text the same form in serde and in [`Json`].
///
/// [`Json`]: super::json::Json
macro_rules! as_json_text {
    ($type:ty $(, const $n:ident)?) => {
        impl$(<const $n: usize>)? serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de $(, const $n: usize)?> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }

        impl$(<const $n: usize>)? $crate::protocol::json::Json for $type {
            fn from_json(value: serde_json::Value) -> $crate::Result<Self> {
                <String as $crate::protocol::json::Json>::from_json(value)?.parse()
            }
        }
    };
}
pub(crate) use as_json_text;

/// `N` bytes that are no secret. They are written as lower-case hex, and read in either case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hex<const N: usize>(pub [u8; N]);

/// A SHA-256 digest that has no type of its own, or a transcript's attachment of 32 bytes.
pub type Hash = Hex<32>;
/// The random bytes that make a transcript unique, or a salt.
pub type Nonce = Hex<16>;
/// An Ed25519 signature.
pub type Signature = Hex<64>;

impl<const N: usize> Hex<N> {
    /// Fresh bytes from `rng`.
    pub fn random(rng: &mut impl CryptoRng) -> Self {
        let mut bytes = [0; N];
        rng.fill_bytes(&mut bytes);
        Self(bytes)
    }
}

impl<const N: usize> FromStr for Hex<N> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut bytes = [0; N];
        hex::decode_to_slice(text, &mut bytes)
            .map_err(|_| Error::input(format!("must be {} hex digits", 2 * N)))?;
        Ok(Self(bytes))
    }
}

impl<const N: usize> fmt::Display for Hex<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut digits = [[0; 2]; N];
        hex::encode_to_slice(self.0, digits.as_flattened_mut()).map_err(|_| fmt::Error)?;
        f.write_str(str::from_utf8(digits.as_flattened()).map_err(|_| fmt::Error)?)
    }
}

impl<const N: usize> fmt::Debug for Hex<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

as_json_text!(Hex<N>, const N);

#[cfg(feature = "custodian")]
impl<const N: usize> schemars::JsonSchema for Hex<N> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        format!("Hex{N}").into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        let pattern = format!("^[0-9a-fA-F]{{{}}}$", 2 * N);
        schemars::json_schema!({"type": "string", "pattern": pattern})
    }
}

/// Declares a type for one kind of digest, so that it cannot be passed for another kind.
macro_rules! named_hash {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; 32]);

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                Ok(Self(text.parse::<Hash>()?.0))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                Hex(self.0).fmt(f)
            }
        }

        as_json_text!($name);

        #[cfg(feature = "custodian")]
        impl schemars::JsonSchema for $name {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                Hash::json_schema(generator)
            }
        }
    };
}

named_hash!(
    /// `H(SA ‖ Encode(ctx))`: the name of a path at every custodian.
    PathId
);
named_hash!(
    /// `H(JCS(condition))`: what binds a transcript or a sealed share to one condition.
    ConditionHash
);

/// An enum whose variants each have one fixed name, in JSON and everywhere else.
macro_rules! named_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name {
            $($(#[$about])* $variant,)+
        }

        impl $name {
            /// Every variant, in the order of their declaration.
            #[doc(hidden)]
            #[allow(dead_code, reason = "not every enum is listed somewhere")]
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// The name in files and on the command line.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match text {
                    $($text => Ok(Self::$variant),)+
                    _ => Err($crate::Error::input(
                        format!("must be one of {}", [$($text),+].join(", "))
                    )),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        $crate::protocol::bytes::as_json_text!($name);

        #[cfg(feature = "custodian")]
        #[doc(hidden)]
        impl schemars::JsonSchema for $name {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({"type": "string", "enum": [$($text),+]})
            }
        }
    };
}
pub(crate) use named_enum;
