//! Replays the logins of some people. It reads only as much of their past as the policies ask about.

use std::{collections::HashMap, ops::RangeInclusive, sync::Arc};

use annalist_events::{
    Error, Time, UserId,
    store::{Access, run_blocking, sql::Row},
};
use annalist_projections::{
    Entity, State,
    client::Client,
    detect::{FoundBy, Triage},
    policy::{Field, PolicySettings},
    realm::Realm,
    search::{Filter, Judged, Place, SSO},
    timeline::{Mark, Timeline},
    user::{Profile, User},
};

use super::tally::Tally;
use crate::{
    domain::access::{Circumstances, Facts, Policy, RequestKind},
    runtime::Store,
};

/// How many logins are read at a time.
pub(super) const PAGE: u64 = 20_000;

/// What all of a simulation's batches share.
pub(super) struct Replay {
    pub store: Arc<Store>,
    pub realm: Arc<State<Realm>>,
    pub policies: Vec<PolicySettings>,
    pub positions: RangeInclusive<u64>,
    pub since: Option<Time>,
    pub clients: HashMap<String, Arc<State<Client>>>,
    /// By person, each with when it was not settled.
    pub findings: HashMap<String, Vec<(FoundBy, Timeline)>>,
    pub limit: usize,
}

struct Person {
    user: Arc<State<User>>,
    /// Each from a position on. It is empty if today's has held all through the period.
    profiles: Vec<(u64, Profile)>,
}

#[derive(Default)]
struct People {
    /// An erased person is not among them.
    by_id: HashMap<String, Person>,
    first_entries: HashMap<String, HashMap<String, u64>>,
}

impl Person {
    fn profile_at(&self, position: u64) -> &Profile {
        let earlier = self.profiles.iter().rev().find(|(from, _)| *from < position);
        earlier.map_or(&self.user.profile, |(_, profile)| profile)
    }
}

async fn profiles(store: &Store, id: UserId) -> Result<Vec<(u64, Profile)>, Error> {
    let rows = store.log.read_stream(&User::stream(&id), 0, u64::MAX).await?;
    let (mut state, mut profiles) = (None, Vec::<(u64, Profile)>::new());
    for recorded in store.log.decode(rows, Access::Personal).await? {
        let next = State::<User>::fold(state.take(), &recorded)?;
        let profile = &state.insert(next).entity.profile;
        if profiles.last().is_none_or(|(_, last)| last != profile) {
            profiles.push((recorded.position, profile.clone()));
        }
    }
    Ok(profiles)
}

impl Replay {
    fn any_policy(&self, holds: impl Fn(&Policy<'_>) -> bool) -> bool {
        self.policies.iter().any(|settings| holds(&Policy::new(settings)))
    }

    fn reads(&self, any_of: &[Field]) -> bool {
        self.any_policy(|policy| policy.reads(any_of))
    }

    pub async fn load_findings(&mut self) -> Result<(), Error> {
        let filter = Filter { realm: Some(self.realm.settings.name.clone()), ..Filter::default() };
        let mut next = self.reads(&[Field::Findings, Field::Severity]).then_some(0);
        while let Some(after) = next {
            let page;
            (page, next) = Triage::page(&self.store.search, &filter, after).await?;
            for Triage { finding, unsettled, .. } in page {
                if let Some(user) = finding.user_id {
                    self.findings.entry(user.to_string()).or_default().push((finding.rule, unsettled));
                }
            }
        }
        Ok(())
    }

    async fn people(&self, ids: &[String]) -> Result<People, Error> {
        let (store, mut people) = (&self.store, People::default());
        if self.reads(&[Field::NewDevice]) {
            people.first_entries = store.search.first_entries(ids).await?;
        }
        let reads_profile = self.reads(&[Field::Username, Field::Claims]);
        let reads_more = self.reads(&[Field::UserId, Field::Groups, Field::Roles]);
        if reads_profile || reads_more || self.any_policy(|policy| policy.forbids_enrolment()) {
            let ids: Vec<UserId> = ids.iter().filter_map(|id| id.parse().ok()).collect();
            for user in store.states.get_all::<User>(&ids).await?.into_iter().flatten().filter(|it| !it.erased) {
                let has_changed = user.edits > 1 && self.since.is_none_or(|since| since <= user.updated_at);
                let profiles = if reads_profile && has_changed { profiles(store, user.id).await? } else { Vec::new() };
                people.by_id.insert(user.id.to_string(), Person { user, profiles });
            }
        }
        Ok(people)
    }

    fn circumstances(&self, login: &Judged<'_>, people: &People, at: Mark) -> Circumstances {
        let is_located = login.ip.is_some() && (login.country.is_some() || self.store.search.geo().is_some());
        let first_entry = || people.first_entries.get(login.user_id)?.get(login.device_id?);
        let findings = self.findings.get(login.user_id).into_iter().flatten().filter(|(_, it)| it.at(at).holds());
        Circumstances {
            kind: RequestKind::SignIn,
            is_fresh: login.method != SSO,
            ip: login.ip,
            place: is_located.then(|| Place {
                country: login.country.map(str::to_owned),
                asn: login.asn,
                coordinates: None,
            }),
            is_new_device: login.ip.map(|_| first_entry().is_none_or(|first| login.position <= *first)),
            findings: Some(findings.map(|(rule, _)| (rule.name().to_owned(), rule.severity())).collect()),
        }
    }

    fn judge(&self, rows: &[Row], with_origin: bool, people: &People, tally: &mut Tally) -> Result<(), Error> {
        let policies: Vec<Policy<'_>> = self.policies.iter().map(Policy::new).collect();
        for row in rows {
            let login = Judged::read(row, with_origin)?;
            let (at, person) = (Mark { position: login.position, time: login.time }, people.by_id.get(login.user_id));
            let (client_id, circumstances) =
                (login.client_id.unwrap_or_default(), self.circumstances(&login, people, at));
            let amr: Vec<String> = login.amr.split_whitespace().map(str::to_owned).collect();
            let facts = Facts {
                realm: &self.realm,
                at,
                user: person.map(|it| &it.user.entity),
                profile: person.map(|it| it.profile_at(login.position)),
                client_id,
                client: self.clients.get(client_id).map(|client| &client.settings),
                amr: &amr,
                circumstances: Some(&circumstances),
            };
            tally.add(&login, policies.iter().map(|policy| policy.judge(&facts)));
        }
        Ok(())
    }

    pub async fn run(self: Arc<Self>, ids: Vec<String>) -> Result<Tally, Error> {
        let with_origin = self.reads(&[Field::Ip, Field::Country, Field::Asn, Field::NewDevice]);
        let people = Arc::new(self.people(&ids).await?);
        let (mut tally, mut next) = (Tally::new(self.policies.len(), self.limit), Some(*self.positions.start()));
        while let Some(start) = next {
            let rows =
                self.store.search.judged_logins(&ids, &(start..=*self.positions.end()), with_origin, PAGE).await?;
            next = rows.get(PAGE as usize - 1).map(|last| last.count(0)).transpose()?.map(|last| last + 1);
            let (replay, people) = (self.clone(), people.clone());
            let count = rows.len();
            tally = run_blocking(count, move || replay.judge(&rows, with_origin, &people, &mut tally).map(|()| tally))
                .await??;
        }
        Ok(tally)
    }
}
