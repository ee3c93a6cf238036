//! Mallory has a valid response of her own, and an old one of the victim's. No change makes them sign her in as him.

use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use regex::Regex;

use super::{
    peer::{PEER, STRANGER, all_found},
    provider::{Visit, realm_with},
};

const SEEDS: u64 = 240;
const VICTIM: &str = "boss@corp.example";
/// A reader that stops at a comment would take her for him.
const MALLORY: &str = "boss@corp.example.evil.example";
const SIGNATURE: &str = "(<ds:Signature .*?</ds:Signature>)";
const ASSERTION: &str = "(<saml:Assertion .*?</saml:Assertion>)";

struct Forger<'a> {
    random: StdRng,
    visit: &'a Visit<'a>,
    /// The victim's signed assertion, from another sign-in.
    captured: &'a str,
}

impl Forger<'_> {
    fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    fn part(&mut self, xml: &str, pattern: &str) -> String {
        all_found(xml, pattern).choose(&mut self.random).cloned().unwrap_or_default()
    }

    /// Puts it between any two tags.
    fn insert(&mut self, xml: &str, piece: &str) -> String {
        let places: Vec<usize> = xml.match_indices("><").map(|(at, _)| at + 1).collect();
        let at = self.one_of(&places);
        [&xml[..at], piece, &xml[at..]].concat()
    }

    fn hidden(&mut self, piece: &str) -> String {
        let holder =
            self.one_of(&["samlp:Extensions", "saml:Advice", "saml:EncryptedAssertion", "samlp:StatusDetail", ""]);
        if holder.is_empty() { piece.to_owned() } else { format!("<{holder}>{piece}</{holder}>") }
    }

    /// The same about the victim, with or without its signatures and its ids.
    fn forged(&mut self, genuine: &str) -> String {
        let mut forged = genuine.replace(MALLORY, VICTIM);
        if self.random.random() {
            forged = Regex::new(SIGNATURE).unwrap().replace_all(&forged, "").into_owned();
        }
        if self.random.random() { forged.replace(" ID=\"_", " ID=\"_forged") } else { forged }
    }

    fn mutate(&mut self, xml: &str) -> String {
        let assertion = self.part(xml, ASSERTION);
        let fresh = self.visit.assertion(VICTIM);
        match self.random.random_range(0..9) {
            // Wrapped: a forgery takes the place of the assertion or the response, and the genuine one is kept elsewhere.
            kind @ (0 | 1) => {
                let genuine = if kind == 0 && !assertion.is_empty() { &assertion } else { xml };
                let (forged, kept) = (self.forged(genuine), self.hidden(genuine));
                self.insert(&xml.replacen(genuine, &forged, 1), &kept)
            }
            // Duplicated.
            2 => {
                let forged = self.forged(&assertion);
                let both = self.one_of(&[format!("{forged}{assertion}"), format!("{assertion}{forged}")]);
                xml.replacen(&assertion, &both, 1)
            }
            3 => {
                let pattern = self.one_of(&[
                    "(<saml:Subject>.*?</saml:Subject>)",
                    "(<saml:NameID>.*?</saml:NameID>)",
                    "(<ds:SignedInfo>.*?</ds:SignedInfo>)",
                    SIGNATURE,
                ]);
                let piece = self.part(xml, pattern).replace(MALLORY, VICTIM);
                self.insert(xml, &piece)
            }
            // Commented.
            4 => {
                let split = self.one_of(&["<!---->", "<?a?>", "<![CDATA[]]>", "<a/>", "&#0;"]);
                let after = self.one_of(&[VICTIM, VICTIM, "<ds:DigestValue>"]);
                xml.replace(after, &format!("{after}{split}"))
            }
            // Re-signed, with a key that the message brings along.
            5 => match self.random.random() {
                true => xml.replacen(&assertion, &STRANGER.sign(&fresh), 1),
                false => STRANGER.sign(&self.visit.response(&fresh)),
            },
            // Replayed.
            6 => {
                let readdressed = Regex::new(r#"InResponseTo="[^"]*""#).unwrap();
                let readdressed =
                    readdressed.replace(self.captured, format!("InResponseTo=\"{}\"", self.visit.request_id));
                let replayed = self.one_of(&[self.captured, &*readdressed]);
                self.visit.response(replayed)
            }
            // Her signature is moved or taken away.
            7 => {
                let signature = self.part(xml, SIGNATURE);
                let rest = self.forged(&xml.replacen(&signature, "", 1));
                if self.random.random() { self.insert(&rest, &signature) } else { rest }
            }
            // The one place within a signed element that its signature does not cover.
            _ => {
                let subject = self.part(&fresh, "(<saml:Subject>.*?</saml:Subject>)");
                xml.replacen("</ds:KeyInfo>", &format!("{subject}</ds:KeyInfo>"), 1)
            }
        }
    }
}

#[tokio::test]
async fn no_mutation_of_a_valid_response_signs_anyone_in_as_someone_else() {
    let server = realm_with("").await;
    let mut subs = Vec::new();
    let mut captured = String::new();
    for name in [MALLORY, VICTIM] {
        let mut visit = Visit::begin(&server, &[]).await;
        captured = PEER.sign(&visit.assertion(name));
        subs.push(visit.bring(&visit.response(&captured)).await.unwrap()["sub"].clone());
    }
    assert_ne!(subs[0], subs[1]);
    // This one was never used, so only its request tells it from a good one.
    let unused = PEER.sign(&Visit::begin(&server, &[]).await.assertion(VICTIM));

    let mut accepted = 0;
    for seed in 0..SEEDS {
        let mut visit = Visit::begin(&server, &[]).await;
        let assertion = visit.assertion(MALLORY);
        let mut response = match seed % 3 {
            0 => visit.response(&PEER.sign(&assertion)),
            1 => PEER.sign(&visit.response(&assertion)),
            _ => PEER.sign(&visit.response(&PEER.sign(&assertion))),
        };
        let captured = if seed % 2 == 0 { &captured } else { &unused };
        let mut forger = Forger { random: StdRng::seed_from_u64(seed), visit: &visit, captured };
        for _ in 0..forger.one_of(&[1, 1, 2]) {
            response = forger.mutate(&response);
        }
        if let Some(claims) = visit.bring(&response).await {
            assert_eq!((&claims["sub"], claims["name"].as_str()), (&subs[0], Some(MALLORY)), "seed {seed}: {response}");
            accepted += 1;
        }
    }
    // Some changes touch nothing that is signed or read. If none got through, something else would be refusing them all.
    assert!((1..SEEDS / 4).contains(&accepted), "{accepted}");
}
