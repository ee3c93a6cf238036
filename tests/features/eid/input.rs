//! What people and clients type: personal codes, phone numbers and messages.

use annalist::authn::eid::{
    Country::{EE, LT, LV},
    PersonalCode, Phone, TextFault,
    TextFormat::{Gsm7, Ucs2},
};

#[test]
fn a_personal_code_needs_its_shape_and_its_check_digit() {
    for (country, typed, expected) in [
        (EE, "38001085718", Some(("PNOEE-38001085718", Some("1980-01-08")))),
        (EE, " 3800108\u{a0}5718\n", Some(("PNOEE-38001085718", Some("1980-01-08")))),
        (LT, "50001029996", Some(("PNOLT-50001029996", Some("2000-01-02")))),
        (EE, "38001081350", Some(("PNOEE-38001081350", Some("1980-01-08")))),
        (LV, "050405-10009", Some(("PNOLV-050405-10009", Some("1905-04-05")))),
        (LV, "01011123474", Some(("PNOLV-010111-23474", Some("2011-01-01")))),
        (LV, "320000-10003", Some(("PNOLV-320000-10003", None))),
        (EE, "38001085719", None),
        (LV, "050405-10008", None),
        (EE, "380010-85718", None),
        (EE, "3800108571", None),
        (EE, "38001õ85718", None),
        (EE, "../../session", None),
        (LT, "", None),
    ] {
        let found = PersonalCode::parse(country, typed);
        let found = found.map(|code| (code.identifier(), code.birth_date().map(|date| date.to_string())));
        assert_eq!(found, expected.map(|(id, born)| (id.to_owned(), born.map(str::to_owned))), "{typed}");
    }
    assert!(PersonalCode::from_identifier("PNOLV-010111-22341").is_some(), "an issued code needs no check digit");
    for other in ["PASEE-38001085718", "IDCEE-38001085718", "PNOBE-38001085718"] {
        assert_eq!(PersonalCode::from_identifier(other), None);
    }
}

#[test]
fn a_phone_number_gets_its_countrys_code() {
    for (country, typed, expected) in [
        (EE, "5123 4567", Some("+37251234567")),
        (EE, "5123456", Some("+3725123456")),
        (EE, "00000766", Some("+37200000766")),
        (EE, "(+372) 5123-4567", Some("+37251234567")),
        (EE, "0037251234567", Some("+37251234567")),
        (EE, "37251234567", Some("+37251234567")),
        (LT, "8 612 34567", Some("+37061234567")),
        (LT, "061234567", Some("+37061234567")),
        (EE, "+37061234567", None),
        (EE, "512345", None),
        (EE, "5123456x", None),
        (LV, "+37121234567", None),
    ] {
        assert_eq!(Phone::parse(country, typed).as_ref().map(Phone::as_str), expected, "{typed}");
    }
}

#[test]
fn a_message_must_fit_its_format() {
    for (format, text, max_chars, expected) in [
        (Gsm7, "ä".repeat(40), 40, Ok(())),
        (Gsm7, "ä".repeat(41), 40, Err(TextFault::TooLong)),
        (Gsm7, "a".repeat(101), 500, Err(TextFault::TooLong)),
        (Gsm7, "€[]^|".to_owned(), 40, Ok(())),
        (Gsm7, "€[]^|\\".to_owned(), 40, Err(TextFault::TooLong)),
        (Gsm7, "Jõe".to_owned(), 40, Err(TextFault::Alphabet)),
        (Ucs2, "Ж€".repeat(10), 20, Ok(())),
        (Ucs2, "Ж".repeat(21), 20, Err(TextFault::TooLong)),
        (Ucs2, "🌸".to_owned(), 20, Err(TextFault::Alphabet)),
    ] {
        assert_eq!(format.check(&text, max_chars), expected, "{text}");
    }
}
