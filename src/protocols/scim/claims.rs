//! How a SCIM user's attributes become an account's claims, and the reverse.

use annalist_events::change::Fields;
use annalist_projections::{realm::Realm, user::User};
use serde_json::{Value, json};

use super::schema::tidy;
use crate::domain::{contact::EMAIL, user};

/// Those after the standard claims come only if the realm defines them.
const SINGLE: [(&str, &str); 15] = [
    ("name", "displayName"),
    ("given_name", "name.givenName"),
    ("family_name", "name.familyName"),
    ("middle_name", "name.middleName"),
    ("nickname", "nickName"),
    ("locale", "locale"),
    ("zoneinfo", "timezone"),
    ("title", "title"),
    ("user_type", "userType"),
    ("employee_number", "enterprise.employeeNumber"),
    ("cost_center", "enterprise.costCenter"),
    ("organization", "enterprise.organization"),
    ("division", "enterprise.division"),
    ("department", "enterprise.department"),
    ("manager", "enterprise.manager.value"),
];
const LISTED: [(&str, &str); 2] = [(EMAIL, "emails"), ("phone_number", "phoneNumbers")];

/// A value that the claim cannot hold stays an attribute only.
pub fn of_resource(realm: &Realm, resource: &Value) -> Fields {
    let single = SINGLE.map(|(claim, path)| (claim, path.split('.').fold(resource, |outer, name| &outer[name])));
    let listed = LISTED.map(|(claim, list)| {
        let all = || resource[list].as_array().into_iter().flatten();
        let chosen = all()
            .find(|it| it["primary"] == true)
            .or_else(|| all().find(|it| it["type"] == "work"))
            .or_else(|| all().next());
        (claim, chosen.map_or(&Value::Null, |it| &it["value"]))
    });
    let all = [("name", &resource["name"]["formatted"])].into_iter().chain(single).chain(listed);
    let is_fit = |(claim, value): &(&str, &Value)| {
        value.as_str().is_some_and(|it| !it.is_empty()) && user::check_claim(realm, claim, value).is_ok()
    };
    all.filter(is_fit).map(|(claim, value)| (claim.to_owned(), value.clone())).collect()
}

/// For an account that SCIM has not written yet.
pub fn as_resource(user: &User) -> Value {
    let mut resource = json!({ "active": true });
    for (claim, path) in SINGLE {
        *path.split('.').fold(&mut resource, |outer, name| &mut outer[name]) = user.profile.claim(claim).into();
    }
    for (claim, list) in LISTED {
        let value = user.profile.claim(claim).filter(|_| claim != EMAIL || user.has_proved_address());
        resource[list] =
            value.map(|value| json!({ "value": value, "type": "work", "primary": true })).into_iter().collect();
    }
    tidy(&mut resource);
    resource
}
