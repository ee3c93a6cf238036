//! Finds the route of a request to the admin API, and the parameters in its path.

use std::{collections::BTreeMap, sync::LazyLock};

use matchit::Router;
use percent_encoding::percent_decode_str;

use super::{Route, routes};

/// One for each method, so that `POST /keys/rotate` does not hide `DELETE /keys/{kid}`. Each route has its place in
/// the table.
static ROUTERS: LazyLock<BTreeMap<&str, Router<(usize, &Route)>>> = LazyLock::new(|| {
    let mut routers: BTreeMap<_, Router<_>> = BTreeMap::new();
    for (place, route) in routes().enumerate() {
        if let Err(error) = routers.entry(route.method).or_default().insert(route.path, (place, route)) {
            tracing::error!(%error, route.path, "a route of the admin API cannot be served");
        }
    }
    routers
});

pub(super) struct Found {
    pub route: &'static Route,
    pub parameters: Vec<(&'static str, String)>,
    place: usize,
}

pub(super) fn find(method: &str, path: &str) -> Option<Found> {
    let matched = ROUTERS.get(method)?.at(path).ok()?;
    let (place, route) = *matched.value;
    let parameter = |name| {
        let value = matched.params.get(name).filter(|value| !value.is_empty())?;
        Some((name, percent_decode_str(value).decode_utf8_lossy().into_owned()))
    };
    Some(Found { route, parameters: route.parameter_names().map(parameter).collect::<Option<_>>()?, place })
}

/// The methods that a path takes.
pub(super) fn methods(path: &str) -> Vec<&'static str> {
    let mut fitting: Vec<Found> = ROUTERS.keys().filter_map(|method| find(method, path)).collect();
    fitting.sort_by_key(|found| (found.parameters.len(), found.place));
    fitting.iter().map(|found| found.route.method).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_route_is_found_at_its_own_path() {
        for route in routes() {
            let found = find(route.method, &route.path.replace('{', "a%2F").replace('}', "")).unwrap();
            assert_eq!(found.route.path, route.path);
            assert!(found.parameters.iter().all(|(name, value)| *value == format!("a/{name}")), "{}", route.path);
        }
    }

    #[test]
    fn a_fixed_word_goes_before_a_parameter_of_the_same_method_only() {
        let path = "/realms/acme/keys/rotate";
        assert_eq!(methods(path), ["POST", "DELETE"]);
        assert_eq!(find("DELETE", path).unwrap().parameters[1].1, "rotate");
        assert!(find("GET", "/realms//keys").is_none() && find("GET", "/realms/acme/keys/").is_none());
    }
}
