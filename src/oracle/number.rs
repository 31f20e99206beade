//! Decimal numbers of any size, compared exactly: a price a hair under its limit is under it.

use std::cmp::Ordering;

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
        (!whole.is_empty() && all.len() <= 400 && all.bytes().all(|c| c.is_ascii_digit()))
            .then_some(())?;
        let significant = all.trim_start_matches('0');
        let exponent = i32::from(power.parse::<i16>().ok()?) + significant.len() as i32
            - fraction.len() as i32;
        let digits = significant.trim_end_matches('0').to_owned();
        let is_zero = digits.is_empty();
        Some(Self {
            negative: negative && !is_zero,
            exponent: if is_zero { 0 } else { exponent },
            digits,
        })
    }

    /// A 256-bit word of the EVM, in decimal.
    pub fn text_of_word(mut word: [u8; 32], signed: bool, decimals: u8) -> String {
        let negative = signed && word[0] >= 0x80;
        if negative {
            word = word.map(|byte| !byte);
        }
        // Least significant first. Two's complement is the inverted bits plus one.
        let mut digits = vec![0u32; 80 + usize::from(decimals)];
        for (factor, mut carry) in
            word.into_iter().map(|byte| (256, u32::from(byte))).chain([(1, u32::from(negative))])
        {
            for digit in &mut digits {
                let sum = *digit * factor + carry;
                (*digit, carry) = (sum % 10, sum / 10);
            }
        }
        let text: String =
            digits.iter().rev().filter_map(|digit| char::from_digit(*digit, 10)).collect();
        let (whole, fraction) = text.split_at(text.len() - usize::from(decimals));
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        let sign = if negative { "-" } else { "" };
        format!("{sign}{whole:0>1}{}{fraction}", if fraction.is_empty() { "" } else { "." })
    }
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        let size = |number: &Self| (!number.digits.is_empty(), number.exponent);
        let by_size = size(self).cmp(&size(other)).then_with(|| self.digits.cmp(&other.digits));
        other.negative.cmp(&self.negative).then(if self.negative {
            by_size.reverse()
        } else {
            by_size
        })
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
