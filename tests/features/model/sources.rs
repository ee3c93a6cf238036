//! A source and an administrator change one account in turns. The source brings only what it has changed, so whatever
//! the administrator withdrew stays withdrawn until the source itself gives it anew.

use std::collections::BTreeSet;

use rand::{Rng, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use crate::harness::Server;

const NAMES: [&str; 3] = ["a", "b", "c"];
const LISTS: [&str; 2] = ["groups", "roles"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Standing {
    Enabled,
    DisabledBySource,
    DisabledHere,
}

#[tokio::test]
async fn a_source_never_undoes_what_was_withdrawn_here() {
    let tables = NAMES.map(|name| format!("[[groups]]\nname = '{name}'\n[[roles]]\nname = '{name}'\n")).concat();
    let mut server = Server::acme_with(&tables).await;
    let first: u64 = std::env::var("ANNALIST_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
    for seed in first..first + 4 {
        let (mut random, name) = (StdRng::seed_from_u64(seed), format!("person-{seed}"));
        let path = format!("/realms/acme/users/{name}");
        let (mut said, mut held): ([BTreeSet<&str>; 2], [BTreeSet<&str>; 2]) = Default::default();
        let (mut is_gone, mut standing, mut story) = (false, Standing::Enabled, Vec::new());
        for step in 0..40 {
            let (list, item) = (random.random_range(0..2), NAMES[random.random_range(0..3)]);
            let action = if step == 0 { 0 } else { random.random_range(0..7) };
            story.push((action, LISTS[list], item));
            let patch = match action {
                1 | 2 if !is_gone => {
                    let is_given = said[list].insert(item) || !said[list].remove(item);
                    _ = if is_given { held[list].insert(item) } else { held[list].remove(item) };
                    Value::Null
                }
                3 => {
                    is_gone = !is_gone;
                    standing = match standing {
                        Standing::Enabled if is_gone => Standing::DisabledBySource,
                        Standing::DisabledBySource if !is_gone => Standing::Enabled,
                        other => other,
                    };
                    Value::Null
                }
                4 | 5 => {
                    _ = held[list].remove(item) || held[list].insert(item);
                    json!({ LISTS[list]: held[list] })
                }
                6 => {
                    let disables = random.random();
                    standing = if disables { Standing::DisabledHere } else { Standing::Enabled };
                    json!({ "disabled": disables })
                }
                _ => Value::Null,
            };
            if !patch.is_null() {
                server.admin("PATCH", &path, patch).await.ok();
            }
            if step == 20 && seed == first {
                server.restart().await;
            }
            let account = (!is_gone).then(|| json!({ "username": name, "groups": said[0], "roles": said[1] }));
            let users = json!({ "users": [{ "external_id": name, "account": account }] });
            server.admin("POST", "/realms/acme/import/follow", users).await.ok();

            let user = server.get(&path).await.ok();
            let found = LISTS
                .map(|list| BTreeSet::from_iter(user[list].as_array().unwrap().iter().map(|it| it.as_str().unwrap())));
            assert_eq!(
                (&found, user["disabled"] == true),
                (&held, standing != Standing::Enabled),
                "seed {seed}: {story:?}"
            );
        }
    }
}
