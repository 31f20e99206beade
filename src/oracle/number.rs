//! Decimal numbers of any size, compared exactly: a price a hair under its limit is under it.

use std::cmp::Ordering;

/// Longer numbers are refused, since the text comes from a source.
const MAX_DIGITS: usize = 400;

/// `0.digits × 10^exponent`. The digits have no zero at either end; zero has none at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number {
    negative: bool,
    digits: String,
    exponent: i32,
}

impl Number {
    /// Reads `-12`, `0.5` or `1.2e6`.
    pub fn parse(text: &str) -> Option<Self> {
        let (negative, text) = text.strip_prefix('-').map_or((false, text), |rest| (true, rest));
        let (mantissa, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = [whole, fraction].concat();
        if whole.is_empty() || all.len() > MAX_DIGITS || !all.bytes().all(|c| c.is_ascii_digit()) {
            return None;
        }
        let power = i32::from(power.parse::<i16>().ok()?);
        let significant = all.trim_start_matches('0');
        let exponent = power + significant.len() as i32 - fraction.len() as i32;
        let digits = significant.trim_end_matches('0').to_owned();
        let is_zero = digits.is_empty();
        Some(Self {
            negative: negative && !is_zero,
            exponent: if is_zero { 0 } else { exponent },
            digits,
        })
    }

    /// Writes a 256-bit word of the EVM in decimal, with `decimals` of its digits after the point.
    pub fn text_of_word(mut word: [u8; 32], signed: bool, decimals: u8) -> String {
        let negative = signed && word[0] >= 0x80;
        if negative {
            word = word.map(|byte| !byte);
        }
        let mut digits = vec![0; 80 + usize::from(decimals)];
        for byte in word {
            multiply_and_add(&mut digits, 256, u32::from(byte));
        }
        // The size of a negative number in two's complement is its inverted bits plus one.
        multiply_and_add(&mut digits, 1, u32::from(negative));
        let text: String =
            digits.iter().rev().filter_map(|digit| char::from_digit(*digit, 10)).collect();
        let (whole, fraction) = text.split_at(text.len() - usize::from(decimals));
        let whole = whole.trim_start_matches('0');
        let fraction = fraction.trim_end_matches('0');
        let sign = if negative { "-" } else { "" };
        let point = if fraction.is_empty() { "" } else { "." };
        format!("{sign}{whole:0>1}{point}{fraction}")
    }
}

/// Makes `digits * factor + addend` of decimal digits that stand least significant first.
fn multiply_and_add(digits: &mut [u32], factor: u32, addend: u32) {
    let mut carry = addend;
    for digit in digits {
        let sum = *digit * factor + carry;
        *digit = sum % 10;
        carry = sum / 10;
    }
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        let size = |number: &Self| (!number.digits.is_empty(), number.exponent);
        let by_size = size(self).cmp(&size(other)).then_with(|| self.digits.cmp(&other.digits));
        let within_sign = if self.negative { by_size.reverse() } else { by_size };
        other.negative.cmp(&self.negative).then(within_sign)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_ordered_exactly() {
        let rising = [
            "-1e3",
            "-2.5",
            "-0.01",
            "0",
            "1e-9",
            "0.5",
            "99.999999999999999999999",
            "100",
            "100.000000000000000000001",
            "2E2",
        ];
        let numbers = rising.map(|text| Number::parse(text).unwrap());
        assert!(numbers.is_sorted_by(|a, b| a < b));
        assert_eq!(Number::parse("-0.0"), Number::parse("0e5"));
        assert_eq!(Number::parse("0100.0"), Number::parse("1e2"));
        for text in ["", "NaN", "inf", "1,000", "1.2.3", "0x10", ".5", "1e", " 1"] {
            assert_eq!(Number::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_word_reads_as_signed_or_unsigned() {
        let mut word = [0; 32];
        assert_eq!(Number::text_of_word(word, false, 8), "0");
        word[28..].copy_from_slice(&150_000_000u32.to_be_bytes());
        assert_eq!(Number::text_of_word(word, true, 8), "1.5");
        assert_eq!(Number::text_of_word([0xff; 32], true, 2), "-0.01");
        let largest =
            "115792089237316195423570985008687907853269984665640564039457584007913129639935";
        assert_eq!(Number::text_of_word([0xff; 32], false, 0), largest);
    }
}
