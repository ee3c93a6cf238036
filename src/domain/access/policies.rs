//! What a realm's sign-in policies say of an entry, now or in a simulation of the past.

use std::{net::IpAddr, sync::Arc};

use annalist_projections::{
    client::ClientSettings,
    detect::Severity,
    policy::{Condition, Effect, Fact, Field, Mode, PolicySettings, Undecided},
    realm::Realm,
    search::{CONSOLE_CLIENT_ID, Place},
    timeline::Mark,
    user::{Profile, User},
};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Audience, Entry, SignIn};
use crate::domain::{
    factors::{POP, is_multi_factor},
    group, inheritance,
};

const LACKING: &str = "it needs a location database or the search tables, and this node lacks them";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RequestKind {
    #[default]
    SignIn,
    Refresh,
    Delegation,
}

impl RequestKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::SignIn => "sign_in",
            Self::Refresh => "refresh",
            Self::Delegation => "delegation",
        }
    }
}

/// What policies may ask about a request. `None` is what is not known.
#[derive(Clone, Debug, Default)]
pub struct Circumstances {
    pub kind: RequestKind,
    /// A credential was given for this very request.
    pub is_fresh: bool,
    pub ip: Option<IpAddr>,
    pub place: Option<Place>,
    pub is_new_device: Option<bool>,
    /// The rule and the severity of each finding about the person that is not settled.
    pub findings: Option<Vec<(String, Severity)>>,
}

/// Why an entry cannot go on as it is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Ruling {
    pub policy: String,
    pub then: Effect,
    /// Why the policy could not be evaluated.
    pub fault: Option<&'static str>,
}

pub enum Judgement {
    DoesNotApply,
    Met,
    Unmet(Ruling),
    /// It depends on something that is not known.
    Unknown,
}

pub struct Policy<'a> {
    pub settings: &'a PolicySettings,
    /// `None` if a newer version saved what this one cannot read.
    condition: Option<Arc<Condition>>,
}

/// All that a policy is judged on. `None` is what is not known.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub realm: &'a Realm,
    pub at: Mark,
    pub user: Option<&'a User>,
    pub profile: Option<&'a Profile>,
    /// Empty for the realm's own pages.
    pub client_id: &'a str,
    pub client: Option<&'a ClientSettings>,
    pub amr: &'a [String],
    pub circumstances: Option<&'a Circumstances>,
}

impl<'a> Facts<'a> {
    fn of_client(&self, field: Field) -> Option<Fact<'a>> {
        static NONE: std::sync::LazyLock<ClientSettings> = std::sync::LazyLock::new(ClientSettings::default);
        let is_our_own = ["", CONSOLE_CLIENT_ID].contains(&self.client_id);
        Some(match field {
            Field::ClientName if is_our_own => Fact::Text(self.client_id.into()),
            Field::ClientName => Fact::Text(self.client?.name().into()),
            _ => Fact::Table(&self.client.or(is_our_own.then_some(&*NONE))?.custom_attributes),
        })
    }

    fn get(&self, field: Field) -> Option<Fact<'a>> {
        let text = |text: &'a str| Fact::Text(text.into());
        let (place, findings) = (|| self.circumstances?.place.as_ref(), || self.circumstances?.findings.as_ref());
        Some(match field {
            Field::UserId => Fact::Text(self.user?.id.to_string().into()),
            Field::Username => text(&self.profile?.username),
            Field::Claims => Fact::Table(&self.profile?.claims),
            Field::Groups => Fact::Texts(group::names_for_policies(
                self.realm,
                &inheritance::groups(self.realm, self.user?, self.at),
            )),
            Field::Roles => Fact::Texts(inheritance::roles(self.realm, self.user?, self.at).into_keys().collect()),
            Field::ClientId => text(self.client_id),
            Field::ClientName | Field::ClientAttributes => self.of_client(field)?,
            Field::Kind => text(self.circumstances?.kind.name()),
            Field::Ip => Fact::Text(self.circumstances?.ip?.to_string().into()),
            Field::Country => text(place()?.country.as_deref().unwrap_or_default()),
            Field::Asn => Fact::Number(place()?.asn.unwrap_or_default().into()),
            Field::Time => self.circumstances.map(|_| Fact::Time(self.at.time))?,
            Field::NewDevice => Fact::Flag(self.circumstances?.is_new_device?),
            Field::Findings => Fact::Texts(findings()?.iter().map(|(rule, _)| rule.as_str()).collect()),
            Field::Severity => text(findings()?.iter().map(|(_, it)| *it).max().map_or("none", Severity::name)),
        })
    }

    fn meets(&self, demand: Effect) -> bool {
        match demand {
            Effect::Deny => false,
            Effect::SecondFactor => is_multi_factor(self.amr),
            Effect::Passkey => self.amr.iter().any(|method| method == POP),
            Effect::SignInAgain => self.circumstances.is_some_and(|it| it.is_fresh),
        }
    }

    fn lacks_factor_for(&self, demand: Effect) -> bool {
        self.user.is_some_and(|user| match demand {
            Effect::SecondFactor => user.factors.is_empty(),
            Effect::Passkey => user.factors.passkeys.is_empty(),
            Effect::Deny | Effect::SignInAgain => false,
        })
    }
}

impl<'a> Policy<'a> {
    pub fn new(settings: &'a PolicySettings) -> Self {
        Self { settings, condition: Condition::compile(&settings.when).ok() }
    }

    pub fn reads(&self, any_of: &[Field]) -> bool {
        self.condition.as_ref().is_some_and(|condition| condition.reads(any_of))
    }

    /// Whether it denies whoever does not have the factor that it asks for.
    pub fn forbids_enrolment(&self) -> bool {
        let by_default = || self.condition.as_ref().is_some_and(|condition| !condition.reads_risk());
        matches!(self.settings.then, Some(Effect::SecondFactor | Effect::Passkey))
            && !self.settings.allow_enrolment.unwrap_or_else(by_default)
    }

    fn ruling(&self, then: Effect, fault: Option<&'static str>) -> Judgement {
        Judgement::Unmet(Ruling { policy: self.settings.name.clone(), then, fault })
    }

    pub fn judge(&self, facts: &Facts<'_>) -> Judgement {
        let unreadable = Err(Undecided::Fault("this version cannot read it"));
        let then = self.settings.then.unwrap_or_default();
        match self.condition.as_ref().map_or(unreadable, |condition| condition.holds(|field| facts.get(field))) {
            Ok(false) => Judgement::DoesNotApply,
            Ok(true) if facts.meets(then) => Judgement::Met,
            Ok(true) if facts.lacks_factor_for(then) && self.forbids_enrolment() => self.ruling(Effect::Deny, None),
            Ok(true) => self.ruling(then, None),
            Err(Undecided::Fault(fault)) => self.ruling(Effect::Deny, Some(fault)),
            Err(Undecided::Lacks) => Judgement::Unknown,
        }
    }
}

impl Ruling {
    /// The one that is dealt with first. Among equals, the earliest.
    pub fn strongest(all: impl IntoIterator<Item = Self>) -> Option<Self> {
        all.into_iter().reduce(|first, next| if next.then > first.then { next } else { first })
    }
}

/// What there is to record of an entry that policies let through.
#[derive(Default)]
pub struct Remarks {
    /// What those that only report would have done.
    pub reported: Vec<Ruling>,
    /// The policy that its login names.
    pub policy: Option<String>,
}

impl<'a> Entry<'a> {
    /// Policies are about people who are entering. A grant's tokens are judged only when they are refreshed.
    pub fn judgements(self, mode: Mode) -> impl Iterator<Item = (&'a PolicySettings, Judgement)> {
        self.judge(move |settings| settings.mode == mode)
    }

    fn judge(
        self,
        is_wanted: impl Fn(&PolicySettings) -> bool,
    ) -> impl Iterator<Item = (&'a PolicySettings, Judgement)> {
        let (client_id, client) = match self.audience {
            Audience::Account => ("", None),
            Audience::Console { .. } => (CONSOLE_CLIENT_ID, None),
            Audience::Client { client, .. } => (client.settings.client_id.as_str(), Some(&client.settings)),
        };
        let amr = match self.sign_in {
            SignIn::Assumed => Some(&[][..]),
            SignIn::Proved(amr) | SignIn::Delegated(amr) => Some(amr),
            SignIn::Session(session) => Some(session.amr.as_slice()),
            SignIn::Grant(grant, _) => self.circumstances.and(grant.details.authentication.as_ref()).map(|it| &*it.amr),
        };
        let facts = self.person.zip(amr).map(|(user, amr)| Facts {
            realm: self.realm,
            at: Mark::latest(self.now),
            user: Some(user),
            profile: Some(&user.profile),
            client_id,
            client,
            amr,
            circumstances: self.circumstances,
        });
        let is_real = !matches!(self.sign_in, SignIn::Assumed);
        self.realm.policies.values().filter(move |settings| is_wanted(settings)).filter_map(move |settings| {
            let (facts, policy) = (facts.as_ref()?, Policy::new(settings));
            Some(match policy.judge(facts) {
                Judgement::Unknown if is_real => (settings, policy.ruling(Effect::Deny, Some(LACKING))),
                judgement => (settings, judgement),
            })
        })
    }

    fn rulings(self, mode: Mode) -> impl Iterator<Item = Ruling> {
        self.judgements(mode).filter_map(|(_, it)| if let Judgement::Unmet(ruling) = it { Some(ruling) } else { None })
    }

    /// Someone who is assumed to have all their credentials can meet any demand.
    pub(super) fn ruling(self) -> Option<Ruling> {
        let ruling = Ruling::strongest(self.rulings(Mode::Enforce))?;
        (ruling.then == Effect::Deny || !matches!(self.sign_in, SignIn::Assumed)).then_some(ruling)
    }

    pub fn remarks(self) -> Remarks {
        let reported: Vec<Ruling> = self.rulings(Mode::Report).collect();
        let can_be_met = |it: &PolicySettings| it.mode == Mode::Enforce && it.then.unwrap_or_default() != Effect::Deny;
        let met = || self.judge(can_be_met).find(|(_, it)| matches!(it, Judgement::Met));
        let policy = Ruling::strongest(reported.clone()).map(|it| it.policy).or_else(|| Some(met()?.0.name.clone()));
        Remarks { reported, policy }
    }
}
