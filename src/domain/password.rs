//! The rules of a password: which new ones are acceptable, when a hash is replaced, and when guesses lock an account.

use annalist_events::{Secret, Time, user::UserEvent};
use annalist_projections::{
    password_policy::PasswordPolicy,
    user::{Profile, User},
};
use unicode_normalization::UnicodeNormalization;

use super::{Decision, ValidationError, user::present};

pub const MAX_PASSWORD_BYTES: usize = 1024;
const DEFAULT_MIN_LENGTH: u32 = 12;
const MAX_BLOCKED: usize = 1000;
/// A blocked word, a name, a year, a sequence and a repeat are one piece each, as is any other character.
const MIN_PIECES: usize = 6;
const MIN_PIECE_CHARS: usize = 3;
const NAME_CLAIMS: [&str; 7] =
    ["name", "given_name", "middle_name", "family_name", "nickname", "preferred_username", "email"];

const BLOCKED: &str = "password passwort passphrase parool salasõna kennwort secret geheim welcome willkommen letmein \
    changeme change default temporary admin administrator login access master root user guest test testing example \
    iloveyou loveyou sunshine princess dragon monkey shadow superman batman starwars pokemon football fussball \
    baseball basketball liverpool computer internet whatever trustno freedom hello hallo chocolate spring summer \
    sommer autumn winter january february march april june july august september october november december monday \
    friday annalist mypassword newpassword thisismypassword correcthorsebatterystaple thequickbrownfox opensesame";

const SEQUENCES: [&str; 10] = [
    "abcdefghijklmnopqrstuvwxyz",
    "01234567890",
    "qwertyuiopasdfghjklzxcvbnm",
    "qwertzuiopüasdfghjklöäyxcvbnm",
    "azertyuiopqsdfghjklmwxcvbn",
    "1qaz2wsx3edc4rfv5tgb6yhn7ujm",
    "qazwsxedcrfvtgbyhnujm",
    "1q2w3e4r5t6y7u8i9o0p",
    "a1b2c3d4e5f6g7h8i9",
    "!@#$%^&*()",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Weakness {
    #[error("must have {min_length} characters or more")]
    TooShort { min_length: u32 },
    #[error("may have {MAX_PASSWORD_BYTES} bytes")]
    TooLong,
    #[error("is too easy to guess")]
    Guessable,
}

pub fn min_length(policy: &PasswordPolicy) -> u32 {
    policy.min_length.unwrap_or(DEFAULT_MIN_LENGTH)
}

/// Letter case and spaces cost a guesser next to nothing.
fn letters(text: &str) -> Vec<char> {
    text.chars().flat_map(char::to_lowercase).nfc().filter(|c| !c.is_whitespace()).collect()
}

fn undisguised(c: &char) -> char {
    match c {
        '0' => 'o',
        '1' | '!' | 'l' => 'i',
        '3' => 'e',
        '4' | '@' => 'a',
        '5' | '$' => 's',
        '7' => 't',
        other => *other,
    }
}

/// The most characters at the start of `text` that `source` has from any of its first `starts` places.
fn longest_run(text: &[char], source: &[char], starts: usize) -> usize {
    let run = |start: usize| text.iter().zip(&source[start..]).take_while(|(a, b)| a == b).count();
    (0..starts).map(run).max().unwrap_or(0)
}

/// How many characters the piece that begins at `at` has.
fn piece_length(password: &[char], at: usize, words: &[Vec<char>]) -> usize {
    let rest = &password[at..];
    let begins_it = |word: &&Vec<char>| rest.iter().take(word.len()).map(undisguised).eq(word.iter().map(undisguised));
    let word = words.iter().filter(begins_it).map(Vec::len);
    let sequences = SEQUENCES.iter().flat_map(|keys| [keys.chars().collect::<Vec<_>>(), keys.chars().rev().collect()]);
    let sequence = sequences.map(|keys| longest_run(rest, &keys, keys.len()));
    let year = matches!(rest, ['1', '9', '0'..='9', '0'..='9', ..] | ['2', '0', '0'..='9', '0'..='9', ..]).then_some(4);
    let repeat = longest_run(rest, password, at);
    word.chain(sequence).chain(year).chain([repeat]).filter(|length| *length >= MIN_PIECE_CHARS).max().unwrap_or(1)
}

fn is_guessable(policy: &PasswordPolicy, password: &str, owner: &Profile) -> bool {
    let names = NAME_CLAIMS.iter().filter_map(|claim| owner.claim(claim)).chain([owner.username.as_str()]);
    let names = names.flat_map(|name| name.split(|c: char| !c.is_alphanumeric()).chain([name]));
    let blocked = BLOCKED.split(' ').chain(policy.blocked.iter().map(String::as_str));
    let words: Vec<Vec<char>> = blocked.chain(names).map(letters).collect();
    let password = letters(password);
    let next = |at: &usize| Some(at + piece_length(&password, *at, &words)).filter(|next| *next < password.len());
    std::iter::successors(Some(0), next).take(MIN_PIECES).count() < MIN_PIECES
}

pub fn check(policy: &PasswordPolicy, password: &Secret, owner: &Profile) -> Result<(), Weakness> {
    match password.expose() {
        text if text.len() > MAX_PASSWORD_BYTES => Err(Weakness::TooLong),
        text if text.nfc().count() < min_length(policy) as usize => {
            Err(Weakness::TooShort { min_length: min_length(policy) })
        }
        text if is_guessable(policy, text, owner) => Err(Weakness::Guessable),
        _ => Ok(()),
    }
}

pub fn check_policy(policy: &PasswordPolicy) -> Result<(), ValidationError> {
    for (field, value, min, max) in [
        ("passwords.min_length", min_length(policy), 8, 128),
        ("passwords.lockout_failures", policy.lockout_failures(), 1, 1000),
        ("passwords.lockout_seconds", policy.lockout_seconds(), 1, 30 * 86_400),
        ("passwords.requests_per_address", policy.requests_per_address(), 1, 100_000),
    ] {
        ValidationError::unless((min..=max).contains(&value), field, format_args!("must be {min} to {max}"))?;
    }
    let field = "passwords.blocked";
    ValidationError::unless(policy.blocked.len() <= MAX_BLOCKED, field, format_args!("may list {MAX_BLOCKED} words"))?;
    policy.blocked.iter().try_for_each(|word| {
        ValidationError::unless_plain(field, word, 128)?;
        let is_long_enough = letters(word).len() >= MIN_PIECE_CHARS;
        ValidationError::unless(
            is_long_enough,
            field,
            format_args!("each must have {MIN_PIECE_CHARS} characters or more"),
        )
    })
}

/// A password that was set in the meantime must not be overwritten with the old one's new hash.
pub fn rehash(user: Option<&User>, old: &Secret, new: &Secret) -> Decision<UserEvent> {
    let is_same = present(user).is_ok_and(|user| user.password_hash.as_ref() == Some(old));
    Decision::accept(is_same.then(|| UserEvent::PasswordRehashed { hash: Some(new.clone()) }))
}

/// `seen` is the account as it was guessed at. If it was locked or given a fresh start since, that stands.
pub fn lock(user: Option<&User>, seen: &User, until: Time) -> Decision<UserEvent> {
    let standing = |user: &User| (user.fresh_starts, user.locked_until);
    let is_due = present(user).is_ok_and(|user| standing(user) == standing(seen));
    Decision::accept(is_due.then_some(UserEvent::UserLocked { until }))
}
