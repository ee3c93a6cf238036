//! Judges a signed assertion (SAML Profiles §4.1.4.3), and takes out what it says of the person.

use std::collections::BTreeMap;

use annalist_events::Time;
use chrono::TimeDelta;

use super::Consumer;
use crate::xml::{
    Error, Node, Signed,
    saml::{
        CLOCK_SKEW,
        metadata::IdentityProvider,
        names::{
            ATTRIBUTE, ATTRIBUTE_STATEMENT, ATTRIBUTE_VALUE, AUDIENCE, AUDIENCE_RESTRICTION, AUTHN_CONTEXT,
            AUTHN_CONTEXT_CLASS, AUTHN_STATEMENT, BEARER, CONDITIONS, ISSUER, NAME_ID, NameIdFormat, ONE_TIME_USE,
            SUBJECT, SUBJECT_CONFIRMATION, SUBJECT_CONFIRMATION_DATA,
        },
    },
};

/// The request that an assertion answers is forgotten long before, so its id need not be kept for longer.
const LONGEST_KEPT: TimeDelta = TimeDelta::days(1);

/// What a response is held against.
pub(super) struct Expected<'a> {
    pub provider: &'a IdentityProvider,
    pub consumer: &'a Consumer,
    pub request_id: &'a str,
    pub now: Time,
}

pub(super) struct Statement {
    pub id: String,
    pub counts_until: Time,
    pub name_id: Option<String>,
    pub format: Option<NameIdFormat>,
    pub signed_in_at: Time,
    pub class: Option<String>,
    pub attributes: BTreeMap<String, Vec<String>>,
}

fn check_period(node: Node<'_>, now: Time) -> Result<(), Error> {
    let has_begun = node.time("NotBefore")?.is_none_or(|start| start <= now + CLOCK_SKEW);
    Error::unless(has_begun, "the assertion is not valid yet; compare the clocks")?;
    Error::unless(node.time("NotOnOrAfter")?.is_none_or(|end| now - CLOCK_SKEW < end), "the assertion has expired")
}

/// When it stops confirming that the assertion is meant for this very request.
fn confirmed_until(confirmation: Node<'_>, expected: &Expected<'_>) -> Result<Time, Error> {
    let data = confirmation.child(SUBJECT_CONFIRMATION_DATA)?;
    let is_for_us = data.attribute("Recipient") == Some(&expected.consumer.url);
    Error::unless(is_for_us, "the assertion's Recipient is not our consumer URL")?;
    let is_answer = data.attribute("InResponseTo") == Some(expected.request_id);
    Error::unless(is_answer, "the assertion does not answer this browser's request")?;
    check_period(data, expected.now)?;
    data.time("NotOnOrAfter")?.ok_or_else(|| Error::new("the assertion's confirmation has no NotOnOrAfter"))
}

/// Core §2.5.1: each restriction must name us, and a condition that is not understood makes the assertion invalid.
fn check_conditions(conditions: Node<'_>, expected: &Expected<'_>) -> Result<(), Error> {
    check_period(conditions, expected.now)?;
    let is_known = conditions.elements().all(|it| it.is(AUDIENCE_RESTRICTION) || it.is(ONE_TIME_USE));
    Error::unless(is_known, "the assertion has a condition that is not supported")?;
    let names_us = |restriction: &Node<'_>| {
        restriction
            .children(AUDIENCE)
            .any(|audience| audience.token().is_ok_and(|id| id == expected.consumer.entity_id))
    };
    let restrictions: Vec<_> = conditions.children(AUDIENCE_RESTRICTION).collect();
    Error::unless(!restrictions.is_empty() && restrictions.iter().all(names_us), "the Audience is not our entity ID")
}

/// A value is text, or a `NameID` as in `eduPersonTargetedID`. One of any other structure is passed over.
fn attributes(assertion: Node<'_>) -> Result<BTreeMap<String, Vec<String>>, Error> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for attribute in assertion.children(ATTRIBUTE_STATEMENT).flat_map(|statement| statement.children(ATTRIBUTE)) {
        let values =
            attribute.children(ATTRIBUTE_VALUE).filter_map(|value| value.child(NAME_ID).unwrap_or(value).text().ok());
        all.entry(attribute.require("Name")?.to_owned()).or_default().extend(values.filter(|text| !text.is_empty()));
    }
    Ok(all)
}

pub(super) fn read(assertion: Signed<'_>, expected: &Expected<'_>) -> Result<Statement, Error> {
    let now = expected.now;
    Error::unless(assertion.attribute("Version") == Some("2.0"), "the assertion is not of SAML 2.0")?;
    Error::unless(
        assertion.child(ISSUER)?.token()? == expected.provider.entity_id,
        "the assertion has another Issuer",
    )?;
    check_conditions(assertion.child(CONDITIONS)?, expected)?;

    let subject = assertion.child(SUBJECT)?;
    let bearers = subject.children(SUBJECT_CONFIRMATION).filter(|it| it.attribute("Method") == Some(BEARER));
    let confirmed = bearers.map(|confirmation| confirmed_until(confirmation, expected)).reduce(Result::or);
    let until = confirmed.ok_or_else(|| Error::new("the assertion has no bearer confirmation"))??;
    let name_id = subject.optional(NAME_ID)?;

    let statement = assertion.child(AUTHN_STATEMENT)?;
    let signed_in_at = statement.time("AuthnInstant")?.filter(|at| *at <= now + CLOCK_SKEW);
    let is_live = statement.time("SessionNotOnOrAfter")?.is_none_or(|end| now - CLOCK_SKEW < end);
    Error::unless(is_live, "the session at the provider has ended")?;
    let class = statement.children(AUTHN_CONTEXT).flat_map(|context| context.children(AUTHN_CONTEXT_CLASS)).next();
    Ok(Statement {
        id: assertion.require("ID")?.to_owned(),
        counts_until: until.min(now + LONGEST_KEPT) + CLOCK_SKEW,
        name_id: name_id.map(Node::text).transpose()?,
        format: name_id.and_then(|name| NameIdFormat::parse(name.attribute("Format")?)),
        signed_in_at: signed_in_at.ok_or_else(|| Error::new("AuthnInstant is missing or in the future"))?.min(now),
        class: class.map(Node::token).transpose()?,
        attributes: attributes(*assertion)?,
    })
}
