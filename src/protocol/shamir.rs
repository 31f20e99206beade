//! Splitting a factor among its holders: Shamir over GF(2^8), the holder at position i given x = i.

use rand_core::CryptoRng;
use vsss_rs::Gf256;
use zeroize::Zeroizing;

use super::secret::{Factor, Share};
use crate::error::require;
use crate::{Error, Result};

/// The protocol's limit on the holders of one factor.
pub const MAX_HOLDERS: usize = 16;

/// One share for each holder, in order.
pub fn split(
    factor: &Factor,
    threshold: usize,
    holders: usize,
    rng: &mut impl CryptoRng,
) -> Result<Vec<Share>> {
    check(threshold, holders)?;
    if threshold == 1 {
        return Ok(vec![Share::new(factor.expose()); holders]);
    }
    let points = Gf256::split_bytes(threshold, holders, factor.expose(), rng).map_err(failed)?;
    let points = Zeroizing::new(points);
    let share = |(x, point): (u8, &Vec<u8>)| {
        let share = point.split_first().filter(|(at, _)| **at == x);
        share.and_then(|(_, y)| Share::from_slice(y)).ok_or_else(|| failed("unexpected layout"))
    };
    (1..).zip(points.iter()).map(share).collect()
}

/// The factor, from a threshold's worth of `(position from 1, share)`.
///
/// Any shares combine into something, so check each against its commitment first.
pub fn combine(shares: &[(u8, Share)]) -> Result<Factor> {
    if let [(_, only)] = shares {
        return Ok(Factor::new(only.expose()));
    }
    let points = shares.iter().map(|(x, y)| [&[*x][..], y.expose()].concat());
    let points = Zeroizing::new(points.collect::<Vec<_>>());
    let factor = Zeroizing::new(Gf256::combine_bytes(&*points).map_err(failed)?);
    Factor::from_slice(&factor).ok_or_else(|| failed("unexpected length"))
}

/// Fails unless the protocol allows a split of `threshold` out of `holders`.
pub fn check(threshold: usize, holders: usize) -> Result<()> {
    require!((1..=MAX_HOLDERS).contains(&holders), "there must be 1 to 16 holders");
    require!(
        (1..=holders).contains(&threshold),
        "threshold must be 1 to {holders}, the number of holders"
    );
    Ok(())
}

fn failed(error: impl std::fmt::Debug) -> Error {
    Error::input(format!("secret sharing failed: {error:?}"))
}
