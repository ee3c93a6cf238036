//! The access rule, case by case.

use annalist_events::{
    GrantId, Secret,
    client::ClientEvent,
    grant::{ClientProof, GrantDetails, GrantEvent, Organization},
    user::UserEvent,
};
use annalist_projections::{State, assignments::Access};
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::*;
use crate::domain::{
    group,
    story::{Story, table},
};

/// Ann, who is a teller, and a client with the ledger's scopes.
struct Case {
    story: Story,
    ann: State<User>,
    app: State<Client>,
}

const SCOPES: &str = "openid email ledger.read";

fn granted_scopes() -> GrantedScopes {
    GrantedScopes { scopes: SCOPES.split(' ').map(str::to_owned).collect(), apis: vec!["ledger".into()] }
}

fn given(mut client: Value) -> Case {
    let mut story = Story::new();
    story.change_realm(|realm| {
        realm.apis.insert("ledger".into(), table(json!({"name": "ledger", "scopes": ["ledger.read"]})));
        realm.providers.insert("partner".into(), table(json!({"name": "partner"})));
        realm.organizations.extend(["one", "two"].map(|code| (code.to_owned(), table(json!({"code": code})))));
        ["tellers", "auditors"].into_iter().for_each(|name| drop(group::named(realm, "", name)));
    });
    client["scope"] = SCOPES.into();
    let (ann, app) = (story.user(json!({"username": "ann", "groups": ["tellers"]})), story.client(client));
    Case { story, ann, app }
}

impl Case {
    fn entering(&self, sign_in: SignIn<'_>) -> Option<&'static str> {
        let own = Entry::to_account(&self.story.realm, &self.ann, sign_in, self.story.now);
        decide(Entry { audience: Audience::client(&self.app, NO_SCOPES), ..own }).obstacle()
    }

    fn grant_with(&mut self, amr: &[&str], edit: impl FnOnce(&mut GrantDetails)) -> State<Grant> {
        let login = json!({"user_epoch": self.ann.epoch, "time": self.story.now, "amr": amr});
        let mut details: GrantDetails = serde_json::from_value(json!({
            "client_uid": self.app.uid, "client_epoch": self.app.epoch, "reach": granted_scopes(), "authentication": login,
        }))
        .unwrap();
        edit(&mut details);
        let issued = GrantEvent::TokensIssued {
            grant_type: "password".into(),
            terms: details.into(),
            client_proof: ClientProof { method: "none".into(), secret_id: None },
            access_token: None,
            refresh_token: None,
        };
        (self.story.envelope.client_id, self.story.envelope.user_id) = (Some("app".into()), Some(self.ann.id));
        self.story.start(&GrantId::new(self.story.now), vec![issued])
    }

    fn grant(&mut self) -> State<Grant> {
        self.grant_with(&["pwd"], |_| {})
    }

    /// What is left of a grant, or why it has ended.
    fn standing(&self, grant: &Grant) -> String {
        let realm = &self.story.realm;
        let client = &self.app;
        let user = Some(&self.ann.entity);
        match (GrantContext { realm, grant, client, user, session: None })
            .decide(&grant.details.granted_scopes, self.story.now)
        {
            Verdict::Allow(left) => format!("{} for {:?}", left.scopes.join(" "), left.apis),
            refused => refused.obstacle().unwrap().to_owned(),
        }
    }

    fn is_whole(&self, grant: &Grant) -> bool {
        self.standing(grant) == format!(r#"{SCOPES} for ["ledger"]"#)
    }

    fn regroup(&mut self, groups: &[&str]) {
        let ids: Vec<String> = groups.iter().map(|name| self.story.realm.group_ids.id_for(name)).collect();
        let events = group::reconcile(&self.story.realm, &self.ann, &ids, self.story.now).unwrap();
        self.story.then_user(&mut self.ann, events);
    }

    fn assign(&mut self, groups: &[&str]) {
        let groups = groups.iter().map(|name| self.story.realm.group_ids.id_for(name)).collect();
        self.story.change_client(&mut self.app, |it| it.assigned_groups = groups);
    }

    fn require_of(&mut self, name: &str, is_required: bool) {
        self.story.change_realm(|realm| realm.groups.get_mut(name).unwrap().require_second_factor = is_required);
    }
}

#[test]
fn a_client_without_its_last_assignment_admits_nobody_until_it_is_opened() {
    let mut case = given(json!({"assigned_groups": ["tellers"]}));
    assert_eq!(case.entering(SignIn::Assumed), None);
    case.assign(&[]);
    assert_eq!(case.entering(SignIn::Assumed), Some(NOT_ASSIGNED));
    case.story.change_client(&mut case.app, |it| it.access = Some(Access::Everyone));
    assert_eq!(case.entering(SignIn::Assumed), None);
}

#[test]
fn a_grant_survives_while_one_ground_takes_over_from_another() {
    let mut case = given(json!({}));
    let grant = case.grant();
    case.assign(&["tellers", "auditors"]);
    case.regroup(&["auditors"]);
    case.story.change_realm(|realm| group::rename(realm, "auditors", "inspectors").unwrap());
    assert!(case.is_whole(&grant));
}

#[test]
fn what_ended_a_grant_can_be_undone_and_the_grant_stays_ended() {
    type Step = fn(&mut Case);
    let cases: [(&str, Step, Step); 7] = [
        (NOT_ASSIGNED, |it| it.assign(&[]), |it| it.assign(&["tellers"])),
        (NOT_ASSIGNED, |it| it.regroup(&[]), |it| it.regroup(&["tellers"])),
        (SECOND_FACTOR, |it| it.require_of("tellers", true), |it| it.require_of("tellers", false)),
        (
            SECOND_FACTOR,
            |it| it.story.change_realm(|realm| realm.settings.require_second_factor = true),
            |it| it.story.change_realm(|realm| realm.settings.require_second_factor = false),
        ),
        (
            "user_expired",
            |it| {
                let end = it.story.now + TimeDelta::seconds(5);
                it.story.change_user(&mut it.ann, |ann| ann.expires_at = Some(end));
                it.story.wait(5);
            },
            |it| it.story.change_user(&mut it.ann, |ann| ann.expires_at = None),
        ),
        (
            "client_ended",
            |it| it.story.then_client(&mut it.app, [ClientEvent::ClientDisabled {}]),
            |it| it.story.then_client(&mut it.app, [ClientEvent::ClientEnabled {}]),
        ),
        (
            "consent_withdrawn",
            |it| it.story.then_user(&mut it.ann, [UserEvent::ConsentWithdrawn { client_uid: it.app.uid }]),
            |it| it.story.then_user(&mut it.ann, [UserEvent::ConsentGiven { client_uid: it.app.uid, scopes: vec![] }]),
        ),
    ];
    for (reason, withdraw, undo) in cases {
        let mut case = given(json!({"assigned_groups": ["tellers"]}));
        let old = case.grant();
        withdraw(&mut case);
        assert_eq!(case.standing(&old), reason);
        undo(&mut case);
        let new = case.grant();
        assert_eq!((case.standing(&old).as_str(), case.is_whole(&new)), (reason, true));
    }
}

#[test]
fn a_new_group_of_a_deleted_ones_name_has_none_of_its_members_or_assignments() {
    let mut case = given(json!({"assigned_groups": ["tellers"]}));
    case.story.change_realm(|realm| drop(realm.groups.remove("tellers")));
    assert_eq!(case.entering(SignIn::Assumed), Some(NOT_ASSIGNED));
    case.story.change_realm(|realm| drop(group::named(realm, "", "tellers")));
    case.regroup(&["tellers"]);
    assert_eq!(case.entering(SignIn::Assumed), Some(NOT_ASSIGNED));
}

#[test]
fn a_membership_that_ran_out_ends_its_grants_unless_it_was_extended_in_time() {
    for (seconds, is_whole) in [(9, true), (10, false)] {
        let mut case = given(json!({"assigned_groups": ["tellers"]}));
        let join = |case: &mut Case, end| {
            let events = group::join(&case.story.realm, &case.ann, "tellers", end, case.story.now).unwrap();
            case.story.then_user(&mut case.ann, events);
        };
        let end = case.story.now + TimeDelta::seconds(10);
        join(&mut case, Some(end));
        let grant = case.grant();
        case.story.wait(seconds);
        join(&mut case, None);
        case.story.wait(100);
        assert_eq!(case.is_whole(&grant), is_whole);
    }
}

#[test]
fn a_second_factor_is_asked_of_whoever_has_one_but_ends_grants_only_where_it_is_required() {
    let (mut case, password) = (given(json!({})), ["pwd".to_owned()]);
    let (weak, strong) = (case.grant(), case.grant_with(&["pwd", "otp", "mfa"], |_| {}));
    case.story.then_user(
        &mut case.ann,
        [UserEvent::TotpAdded { seed: Some(Secret::new("seed")), parameters: Default::default() }],
    );
    assert_eq!(case.entering(SignIn::Proved(&password)), Some(SECOND_FACTOR));
    assert_eq!(case.entering(SignIn::Delegated(&password)), None);

    case.require_of("auditors", true);
    assert!(case.is_whole(&weak));
    case.regroup(&["auditors"]);
    assert_eq!((case.standing(&weak).as_str(), case.is_whole(&strong)), (SECOND_FACTOR, true));
}

#[test]
fn a_scope_that_is_taken_away_leaves_its_grants_for_good_with_its_api() {
    type Step = fn(&mut Case, bool);
    let ways: [Step; 3] = [
        |it, is_taken| {
            let scope = if is_taken { "openid email" } else { SCOPES };
            it.story.change_client(&mut it.app, |app| app.scope = Some(scope.into()));
        },
        |it, is_taken| it.story.change_user(&mut it.ann, |ann| ann.scopes = is_taken.then(|| vec!["email".into()])),
        |it, is_taken| {
            let access = Some(if is_taken { Access::Assigned } else { Access::Everyone });
            it.story.change_realm(|realm| realm.apis.get_mut("ledger").unwrap().access = access);
        },
    ];
    for take in ways {
        let mut case = given(json!({}));
        let old = case.grant();
        for is_taken in [true, false] {
            take(&mut case, is_taken);
            assert_eq!(case.standing(&old), "openid email for []");
        }
        let new = case.grant();
        assert!(case.is_whole(&new));
    }
}

#[test]
fn a_grant_ends_with_the_provider_that_vouched_for_it() {
    let mut case = given(json!({}));
    case.story.then_user(
        &mut case.ann,
        [UserEvent::IdentityLinked { provider: "partner".into(), subject: Some("1".into()) }],
    );
    let named =
        case.grant_with(&["fed"], |details| details.authentication.as_mut().unwrap().provider = Some("partner".into()));
    let (of_format_1, local) = (case.grant_with(&["fed"], |_| {}), case.grant());
    let partner = case.story.realm.providers.clone();
    case.story.change_realm(|realm| realm.providers.clear());
    case.story.change_realm(|realm| realm.providers = partner);
    assert_eq!([case.standing(&named), case.standing(&of_format_1)], ["provider_removed"; 2]);
    assert!(case.is_whole(&local));
}

#[test]
fn whoever_leaves_their_last_organization_is_acted_for_by_none() {
    let mut case = given(json!({"organizations": ["one", "two"]}));
    let act = |case: &mut Case, code: &str| {
        let grant = case.grant_with(&[], |details| {
            details.organization = Some(Organization { code: code.into(), id: None }.into())
        });
        case.is_whole(&grant)
    };
    assert_eq!([act(&mut case, "one"), act(&mut case, "two")], [true, true]);
    case.story.change_user(&mut case.ann, |ann| ann.organizations = vec!["one".into()]);
    assert_eq!([act(&mut case, "one"), act(&mut case, "two")], [true, false]);
    case.story.change_user(&mut case.ann, |ann| ann.organizations.clear());
    assert_eq!([act(&mut case, "one"), act(&mut case, "two")], [false, false]);
    case.story.change_user(&mut case.ann, |ann| ann.any_organization = Some(true));
    assert_eq!([act(&mut case, "one"), act(&mut case, "two")], [true, true]);
}
