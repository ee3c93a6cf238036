//! When one factor is too few.

use annalist_projections::timeline::Timeline;

use super::{Audience, Entry, SECOND_FACTOR, SignIn};
use crate::domain::{factors::is_multi_factor, inheritance};

/// Whether the realm, the audience or one of the person's groups has required one at any time in the entry's period.
pub(super) fn is_required(entry: &Entry<'_>) -> bool {
    let (realm, period) = (entry.realm, entry.period());
    let ever = |required: &Timeline| period.ever(&[required], |at| required.at(at));
    let by_audience = match entry.audience {
        Audience::Account => false,
        Audience::Console { .. } => true,
        Audience::Client { client, .. } => ever(&client.history.requires_second_factor),
    };
    let by_group = entry.person.is_some_and(|user| {
        let steps = inheritance::ever_in(realm, user);
        let requiring =
            steps.iter().filter_map(|(id, _)| Some((*id, &realm.group_ids.get(id)?.requires_second_factor)));
        requiring.filter(|(_, required)| **required != Timeline::default()).any(|(id, required)| {
            let timelines: Vec<&Timeline> = steps.iter().map(|(_, step)| *step).chain([required]).collect();
            let is_member = |at| inheritance::groups(realm, user, at).contains_key(id);
            period.ever(&timelines, |at| required.at(at).only_if(is_member(at)))
        })
    });
    let is_owed = entry.person.is_some_and(|user| user.owes_factor);
    by_audience || by_group || is_owed || ever(&realm.history.requires_second_factor)
}

/// Someone who has a factor is asked for it at each sign-in. Enrolling one ends nothing that came before.
pub(super) fn obstacle(entry: &Entry<'_>) -> Option<&'static str> {
    let has_factor = !entry.person?.factors.is_empty();
    let (amr, can_be_asked) = match entry.sign_in {
        SignIn::Assumed => return None,
        SignIn::Proved(amr) => (amr, true),
        SignIn::Session(session) => (session.amr.as_slice(), true),
        SignIn::Delegated(amr) => (amr, false),
        SignIn::Grant(grant, _) => (grant.details.authentication.as_ref()?.amr.as_slice(), false),
    };
    (!is_multi_factor(amr) && ((can_be_asked && has_factor) || is_required(entry))).then_some(SECOND_FACTOR)
}
