//! Client credentials that name, among their scopes, the organization and the user that they act for.

use annalist_events::grant::Organization;
use annalist_projections::user::User;

use super::TokenRequest;
use crate::{
    directory::people,
    domain::access::{Audience, Entry, NO_SCOPES, NOT_ASSIGNED, POLICY, SignIn},
    protocols::oauth::{Error, tokens::Person},
    runtime::Params,
};

const CODE: &str = "orgCode:";
const ID: &str = "orgId:";
const USERNAME: &str = "onBehalfOfUsername:";

pub(super) struct Mandate {
    pub organization: Organization,
    pub person: Option<Person>,
}

fn words(params: &Params) -> Vec<&str> {
    params.words(if params.get("scope").is_some() { "scope" } else { "scopes" })
}

/// The parameters with only the real scopes in `scope`.
pub(super) fn without_mandate(params: &Params) -> Params {
    let mut scopes = words(params);
    scopes.retain(|word| [CODE, ID, USERNAME].iter().all(|prefix| !word.starts_with(prefix)));
    let mut params = params.clone();
    params.set("scope", vec![scopes.join(" ")]);
    params
}

pub(super) async fn read(request: &TokenRequest<'_>) -> Result<Mandate, Error> {
    let (cx, words) = (request.cx, words(request.params));
    let [codes, ids, usernames] = [CODE, ID, USERNAME]
        .map(|prefix| words.iter().filter_map(|word| word.strip_prefix(prefix)).collect::<Vec<_>>());
    let mut known = cx
        .realm
        .state
        .organizations
        .values()
        .filter(|known| request.caller.client.settings.organizations.contains(&known.code));
    let found = match (&codes[..], &ids[..]) {
        ([code], []) => known.find(|known| known.code == *code),
        ([], [id]) => known.find(|known| known.id.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(id))),
        _ => None,
    };
    let Some(found) = found else {
        let error =
            Error::invalid_scope(format_args!("name exactly one of this client's organizations, by {CODE} or {ID}"));
        return Err(request.refuse(error.because("organization"), "organization", None).await);
    };
    let organization = Organization { code: found.code.clone(), id: found.id.clone() };
    let user = match usernames[..] {
        [] => return Ok(Mandate { organization, person: None }),
        [name] => people::resolve(cx.runtime, cx.realm, name).await?.reliable(),
        _ => None,
    };
    let audience = Audience::Client {
        client: &request.caller.client,
        granted_scopes: NO_SCOPES,
        organization: Some(&organization.code),
    };
    // Whether the person is there at all is no business of another organization's.
    let may_be_named = |user: &User| {
        let entry = Entry { audience, ..Entry::to_account(&cx.realm.state, user, SignIn::Assumed, cx.now) };
        entry.obstacles().all(|reason| [NOT_ASSIGNED, POLICY].contains(&reason))
    };
    let Some(user) = user.filter(|user| may_be_named(user)) else {
        let error = Error::invalid_request(format_args!("{USERNAME} must name one enabled user of this organization"));
        return Err(request.refuse(error, "unknown_user", None).await);
    };
    Ok(Mandate { organization, person: Some(Person::vouched_for(user, cx.now)) })
}
