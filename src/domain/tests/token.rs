//! Codes and opaque tokens.

use annalist_events::{GrantId, Secret};

use super::Story;
use crate::domain::token::{Kind, Token};

#[test]
fn a_token_is_read_back_in_either_length_and_never_printed() {
    let grant = GrantId::new(Story::new().now);
    let (long, short) = (Token::mint(grant), Token::mint_short(grant));
    assert_eq!(Token::parse(&long.expose()).as_ref(), Some(&long));
    assert_eq!(Token::parse(&short.expose_short()), Some(short));
    for text in ["", &long.expose()[1..], &"*".repeat(48), &"z".repeat(64)] {
        assert_eq!(Token::parse(text), None);
    }
    assert_eq!(format!("{long:?}"), format!("Token({grant})"));
}

#[test]
fn a_token_is_nothing_as_another_kind_and_its_successor_needs_the_salt() {
    let token = Token::mint(GrantId::new(Story::new().now));
    assert_ne!(token.hash(Kind::Access), token.hash(Kind::Refresh));
    let [next, again, other] = ["salt", "salt", "pepper"].map(|salt| token.successor(&Secret::new(salt)));
    assert!(next == again && next != other && next != token && next.grant == token.grant);
}
