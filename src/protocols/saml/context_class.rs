//! Translates between SAML's classes of sign-in and our levels.

use serde::{Deserialize, Serialize};

use super::status::{Code, Refusal};
use crate::{
    authn::{self, HIGH},
    runtime::LiveRealm,
    xml::{
        self, Node,
        saml::names::{AUTHN_CONTEXT_CLASS, MULTI_FACTOR},
    },
};

const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified";
const PASSWORD: [&str; 3] = [
    "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport",
    "urn:oasis:names:tc:SAML:2.0:ac:classes:Password",
    "http://schemas.microsoft.com/ws/2008/06/identity/authenticationmethod/password",
];
/// The weakest first.
const LEVELS: [&str; 3] = ["1", "2", HIGH];

fn rank_of_class(class: &str) -> Option<usize> {
    match class {
        _ if class == UNSPECIFIED || PASSWORD.contains(&class) => Some(0),
        _ if MULTI_FACTOR.contains(&class) => Some(1),
        _ => LEVELS.iter().position(|level| *level == class),
    }
}

/// What an application asks of the sign-in. Any one of its classes will do, so the weakest sets the level.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Requested {
    classes: Vec<String>,
    least_rank: usize,
}

impl Requested {
    /// A client's `default_acr_values`, which may be levels or classes.
    pub fn by_default(values: &[String]) -> Self {
        let least_rank = values.iter().find_map(|value| rank_of_class(value)).unwrap_or(0);
        Self { classes: values.iter().filter(|value| value.contains(':')).cloned().collect(), least_rank }
    }

    /// `context` is a `RequestedAuthnContext`.
    pub fn read(context: Node<'_>) -> Result<Self, xml::Error> {
        let mut classes = context.children(AUTHN_CONTEXT_CLASS).map(Node::token).collect::<Result<Vec<_>, _>>()?;
        classes.retain(|class| rank_of_class(class).is_some());
        classes.truncate(10);
        let weakest = classes.iter().filter_map(|class| rank_of_class(class)).min().unwrap_or(LEVELS.len());
        Ok(match context.attribute("Comparison") {
            Some("maximum") => Self { classes, least_rank: 0 },
            Some("better") => Self { classes: Vec::new(), least_rank: weakest + 1 },
            _ => Self { classes, least_rank: weakest },
        })
    }

    /// The level that the sign-in must reach, unless any will do.
    pub fn level(&self, realm: &LiveRealm) -> Result<Option<String>, Refusal> {
        let level = LEVELS.get(self.least_rank).filter(|level| authn::levels(realm).contains(level));
        let level =
            level.ok_or_else(|| Code::NoAuthnContext.because("nobody can sign in here in any of these ways"))?;
        Ok((self.least_rank > 0).then(|| (*level).to_owned()))
    }

    /// The first class asked for that is true of this sign-in, or else our own word for it. Many applications ask for
    /// a password only because their library does, so a passkey is not refused for being none.
    pub fn answer(&self, amr: &[String]) -> Result<&str, Refusal> {
        let rank = rank_of_class(authn::level(amr)).unwrap_or(0);
        if rank < self.least_rank {
            return Err(Code::NoAuthnContext.because("the sign-in is weaker than was asked for"));
        }
        let has_password = amr.iter().any(|method| method == "pwd");
        let is_true = |class: &&str| match PASSWORD.contains(class) {
            true => has_password,
            false => rank_of_class(class).is_some_and(|needed| needed <= rank),
        };
        let ours = [HIGH, MULTI_FACTOR[0], PASSWORD[0]];
        Ok(self.classes.iter().map(String::as_str).chain(ours).find(is_true).unwrap_or(UNSPECIFIED))
    }
}
