//! What a phone shows the person, and how much of it fits.

use serde::{Deserialize, Serialize};

pub const MAX_SMART_ID_MESSAGE_CHARS: usize = 200;

/// 3GPP TS 23.038 §6.2.1.
const GSM_ALPHABET: &str = "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?\
                            ¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà";
const GSM_EXTENSION: &str = "€[]^|{}\\";
const MAX_EXTENSION_CHARS: usize = 5;

/// What to tell the person on their phone.
#[derive(Clone, Copy, Debug)]
pub struct Prompt<'a> {
    /// Two letters.
    pub language: &'a str,
    /// What they are signing in to. It is shown where there is no message, and cut to fit.
    pub service: &'a str,
    /// It is shown whole or not at all.
    pub message: Option<&'a str>,
    /// For Mobile-ID. By default, whichever can spell the text.
    pub format: Option<TextFormat>,
}

impl Prompt<'_> {
    pub(super) fn own_message(&self) -> Option<&str> {
        self.message.filter(|message| !message.trim().is_empty())
    }
}

/// How Mobile-ID sends a text to the SIM card.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TextFormat {
    Gsm7,
    Ucs2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextFault {
    TooLong,
    /// It has a character that the format has not.
    Alphabet,
}

impl TextFormat {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gsm7 => "GSM-7",
            Self::Ucs2 => "UCS-2",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Gsm7, Self::Ucs2].into_iter().find(|format| format.name() == name)
    }

    /// The service's own limit.
    pub fn max_chars(self) -> usize {
        match self {
            Self::Gsm7 => 100,
            Self::Ucs2 => 50,
        }
    }

    pub(super) fn spells(self, character: char) -> bool {
        match self {
            Self::Gsm7 => GSM_ALPHABET.contains(character) || GSM_EXTENSION.contains(character),
            Self::Ucs2 => character.len_utf16() == 1,
        }
    }

    pub fn check(self, text: &str, max_chars: usize) -> Result<(), TextFault> {
        let extended = text.chars().filter(|character| self == Self::Gsm7 && GSM_EXTENSION.contains(*character));
        if text.chars().count() > max_chars.min(self.max_chars()) || extended.count() > MAX_EXTENSION_CHARS {
            return Err(TextFault::TooLong);
        }
        if text.chars().all(|character| self.spells(character)) { Ok(()) } else { Err(TextFault::Alphabet) }
    }

    /// The roomier format if it can carry the text.
    pub(super) fn for_text(text: &str) -> Self {
        if Self::Gsm7.check(text, usize::MAX).is_ok() { Self::Gsm7 } else { Self::Ucs2 }
    }
}
