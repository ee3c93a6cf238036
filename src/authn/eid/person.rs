//! People as the Baltic states know them: personal codes, birth dates and phone numbers.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

/// Longer than any code or number, however it is spaced.
const MAX_TYPED_BYTES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Country {
    EE,
    LV,
    LT,
}

impl Country {
    pub const ALL: [Self; 3] = [Self::EE, Self::LV, Self::LT];

    pub fn code(self) -> &'static str {
        match self {
            Self::EE => "EE",
            Self::LV => "LV",
            Self::LT => "LT",
        }
    }

    pub fn from_code(code: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|country| country.code() == code)
    }
}

/// The same digits can be two people's in two countries, so the country is part of the code.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PersonalCode {
    country: Country,
    digits: String,
}

fn without_spaces(typed: &str) -> Option<String> {
    (typed.len() <= MAX_TYPED_BYTES).then(|| typed.split_whitespace().collect())
}

impl PersonalCode {
    /// What a person typed. The check digit catches a slip before a stranger's phone rings.
    pub fn parse(country: Country, typed: &str) -> Option<Self> {
        Self::shaped(country, &without_spaces(typed)?).filter(Self::has_check_digit)
    }

    /// As in `PNOEE-40504040001` (ETSI EN 319 412-1 §5.1.3).
    pub fn from_identifier(identifier: &str) -> Option<Self> {
        let (country, digits) = identifier.strip_prefix("PNO")?.split_once('-')?;
        Self::shaped(Country::from_code(country)?, digits)
    }

    /// An issued code counts whatever its check digit.
    pub(super) fn shaped(country: Country, text: &str) -> Option<Self> {
        let (head, tail) = text.split_at_checked(6)?;
        let tail = if country == Country::LV { tail.strip_prefix('-').unwrap_or(tail) } else { tail };
        let hyphen = if country == Country::LV { "-" } else { "" };
        let is_shaped = tail.len() == 5 && head.bytes().chain(tail.bytes()).all(|byte| byte.is_ascii_digit());
        is_shaped.then(|| Self { country, digits: format!("{head}{hyphen}{tail}") })
    }

    pub fn country(&self) -> Country {
        self.country
    }

    /// A Latvian code keeps its hyphen.
    pub fn digits(&self) -> &str {
        &self.digits
    }

    pub fn identifier(&self) -> String {
        format!("PNO{}-{}", self.country.code(), self.digits)
    }

    fn numbers(&self) -> Option<[u32; 11]> {
        self.digits.chars().filter_map(|digit| digit.to_digit(10)).collect::<Vec<_>>().try_into().ok()
    }

    fn has_check_digit(&self) -> bool {
        let Some([body @ .., last]) = self.numbers() else { return false };
        let sum = |weights: [u32; 10]| body.iter().zip(weights).map(|(digit, weight)| digit * weight).sum::<u32>();
        let expected = match self.country {
            Country::LV => (sum([10, 5, 8, 4, 2, 1, 6, 3, 7, 9]) + 1) % 11 % 10,
            Country::EE | Country::LT => match sum([1, 2, 3, 4, 5, 6, 7, 8, 9, 1]) % 11 {
                10 => sum([3, 4, 5, 6, 7, 8, 9, 1, 2, 3]) % 11 % 10,
                digit => digit,
            },
        };
        last == expected
    }

    /// Newer Latvian codes start with 32, which is no day, and so hold no date.
    pub fn birth_date(&self) -> Option<NaiveDate> {
        let (century, year, month, day) = match (self.country, self.numbers()?) {
            (Country::LV, [d, dd, m, mm, y, yy, century @ 0..=2, ..]) => (century, [y, yy], [m, mm], [d, dd]),
            (Country::EE | Country::LT, [first @ 1..=6, y, yy, m, mm, d, dd, ..]) => {
                ((first - 1) / 2, [y, yy], [m, mm], [d, dd])
            }
            _ => return None,
        };
        let [year, month, day] = [year, month, day].map(|[tens, ones]| 10 * tens + ones);
        NaiveDate::from_ymd_opt(i32::try_from(1800 + 100 * century + year).ok()?, month, day)
    }
}

/// A mobile number in a country that has Mobile-ID, with its country code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phone(String);

impl Phone {
    pub fn parse(country: Country, typed: &str) -> Option<Self> {
        let (code, trunk, lengths): (_, &[char], _) = match country {
            Country::EE => ("372", &[], 7..=8),
            Country::LT => ("370", &['0', '8'], 8..=8),
            Country::LV => return None,
        };
        let typed = without_spaces(typed)?.replace(['-', '(', ')'], "");
        let whole = typed.strip_prefix('+').or_else(|| typed.strip_prefix("00").filter(|rest| rest.len() > 8));
        let own = match whole {
            Some(whole) => whole.strip_prefix(code)?,
            None if typed.len() > 8 => typed.strip_prefix(code).or_else(|| typed.strip_prefix(trunk))?,
            None => &typed,
        };
        let is_number = lengths.contains(&own.len()) && own.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| Self(format!("+{code}{own}")))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Who a certificate names.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Person {
    pub code: PersonalCode,
    pub given_name: String,
    pub surname: String,
    pub birth_date: Option<NaiveDate>,
    /// Otherwise the date is read from the code, which keeps a date that was since corrected.
    #[serde(default)]
    pub is_birth_date_stated: bool,
}
