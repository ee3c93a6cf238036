//! Client credentials that name, among their scopes, the organization and the user that they act for.

use annalist_events::grant::{Authentication, Organization};
use annalist_projections::user::User;

use super::TokenRequest;
use crate::oauth::{Error, Params, tokens::Person};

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
        .site
        .realm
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
        [name] => cx.app.states.user_named(&cx.site.name, name).await?.filter(|user| user.is_reliably_called(name)),
        _ => None,
    };
    // A person who belongs to organizations can be acted for only within them.
    let is_member =
        |user: &User| user.profile.organizations.is_empty() || user.profile.organizations.contains(&organization.code);
    let Some(user) = user.filter(|user| user.obstacle(cx.now).is_none() && is_member(user)) else {
        let error = Error::invalid_request(format_args!("{USERNAME} must name one enabled user of this organization"));
        return Err(request.refuse(error, "unknown_user", None).await);
    };
    let authentication = Authentication { user_epoch: user.epoch, time: cx.now, amr: Vec::new() };
    Ok(Mandate { organization, person: Some(Person { user, session: None, authentication }) })
}
