//! Plans a file's `[[users]]`.

use std::collections::HashSet;

use annalist_events::{Secret, Stream, UserId, store::Name, user::UserEvent};
use annalist_projections::{Entity, realm::Realm, user::User};

use super::{
    ledger::{Ledger, Live, Merged},
    parse::{Entry, RealmFile, USER},
};
use crate::{
    directory::{
        Problem,
        address::{self, Forfeit},
        users::{check_password, check_sub},
    },
    domain::{
        ValidationError,
        contact::VERIFIABLE,
        group, organization, role,
        user::{self, Wanted},
    },
    runtime::Runtime,
};

/// The hash that the file's password had last time, if it is still the same password; otherwise a new one. Only a
/// new one is held against the policy, so that a stricter policy does not stop the next start.
async fn hash_of(
    runtime: &Runtime,
    realm: &Realm,
    entry: &Entry,
    last: Option<&Secret>,
) -> Result<Option<Secret>, Problem> {
    let Some(password) = &entry.secret else { return Ok(None) };
    Ok(Some(match last {
        Some(hash) if runtime.hasher.verify(password, last).await? => hash.clone(),
        _ => {
            check_password(realm, password, &entry.settings()?).map_err(|invalid| entry.locate(invalid))?;
            runtime.hasher.hash(password).await?
        }
    }))
}

fn taken(entry: &Entry, name: &Name) -> Problem {
    if name.kind != User::NAME_KIND {
        return entry.locate(ValidationError::new("sub", "is another account's"));
    }
    let field = if User::forms(&name.realm, &entry.name).contains(name) { "username" } else { "claims.email" };
    entry.locate(ValidationError::new(field, "is another account's username or e-mail address"))
}

pub(super) async fn plan(ledger: &mut Ledger<'_>, realm: &Realm, file: &RealmFile) -> Result<(), Problem> {
    let runtime = ledger.runtime;
    let mut named = HashSet::new();
    let mut planned = Vec::new();
    for entry in file.of(USER) {
        let name = User::spelling(&realm.settings.name, &entry.name);
        // A keyed hash outlives erasure without being personal data, so the file cannot bring a person back.
        let key = runtime.log.name_hash(&name);
        if !named.insert(key.clone()) {
            return Err(taken(entry, &name));
        }
        let last = ledger.recall(USER, &key);
        let is_called_so = |user: &User| User::spelling(&user.realm, &user.profile.username) == name;
        let state = match &last {
            Some(last) => runtime.states.get::<User>(&UserId(last.id)).await?,
            None => {
                runtime.states.named::<User>(&name).await?.filter(|user| is_called_so(user) && !user.is_unproved(&name))
            }
        };
        let current = state.as_ref().map(|state| &state.entity);
        // A stranger who signed up under this name first must not be given what the file says of it.
        if last.is_none() && current.is_some_and(|user| user.is_self_made) {
            return Err(taken(entry, &name));
        }
        if current.is_some() && user::present(current).is_err() {
            // Reports are logged, and this name may be an erased person's.
            let id = current.map(|user| user.id.to_string()).unwrap_or_default();
            ledger.drift(USER, &id, "was removed or erased, and is not created again; take them out of the file");
            continue;
        }
        let baseline = last.as_ref().and_then(|last| last.baseline.as_ref());
        let hash = hash_of(runtime, realm, entry, baseline.and_then(|baseline| baseline.secret.as_ref())).await?;
        let held = current.map(|user| group::profile_of(realm, user, ledger.now));
        let live = current.zip(held.as_ref()).map(|(user, settings)| Live {
            settings,
            disabled: user.disabled,
            has_applied_secret: user.password_hash == hash,
        });
        let Merged { settings: mut profile, disabled, secret } =
            ledger.merge(entry, baseline, &hash, live, |_, _| {})?;
        profile.roles.retain(|key| !role::was_removed(realm, key));
        // A flag that the account lacks is left so, since the next run would report it as drift.
        let lacking =
            VERIFIABLE.map(|(_, flag)| flag.to_owned()).into_iter().filter(|it| !profile.claims.contains_key(it));
        let stated_claims = user::claims_stated_in(&entry.object).into_iter().chain(lacking).collect();
        if current.is_none() {
            check_sub(runtime, &realm.settings.name, &profile).await?.map_err(|invalid| entry.locate(invalid))?;
        }
        let temporary_password = entry.temporary_password;
        let wanted = Wanted {
            profile,
            password_hash: secret,
            temporary_password,
            disabled,
            stated_claims,
            has_all_roles: true,
            is_from_source: false,
        };
        let (settled, departures) = current.map(|user| organization::leave_removed(realm, user)).unzip();
        let mut events = departures.unwrap_or_default();
        events.extend(user::reconcile(realm, settled.as_ref(), &wanted).map_err(|why| entry.locate(why))?);
        if let Some(user) = current {
            events.extend(
                group::reconcile(realm, user, &wanted.profile.groups, ledger.now).map_err(|why| entry.locate(why))?,
            );
            events.extend(
                role::reconcile(realm, user, &wanted.profile.roles, ledger.now).map_err(|why| entry.locate(why))?,
            );
        }
        let id = current.map_or_else(|| ledger.new_user_id(&key), |user| user.id);
        ledger.write(&id, state.as_deref(), events)?;
        ledger.remember(entry, &key, id.0, last.as_ref(), hash);
        planned.push((entry, User::stream(&id)));
    }
    for (_, applied) in ledger.departed(USER) {
        let state = runtime.states.get::<User>(&UserId(applied.id)).await?;
        if let Some(state) = state.filter(|state| user::present(Some(state)).is_ok())
            && ledger.prunes(USER, &state.profile.username)
        {
            ledger.write(&state.id, Some(&*state), vec![UserEvent::UserDeleted {}])?;
        }
    }
    make_way(ledger).await?;
    check_names(ledger, &planned).await
}

/// The file vouches for its addresses, so accounts that only claim one of them give it up.
async fn make_way(ledger: &mut Ledger<'_>) -> Result<(), Problem> {
    let claimed: Vec<Name> = ledger.writes().iter().flat_map(|write| write.claims.clone()).collect();
    for Forfeit { holder, events } in address::forfeits(ledger.runtime, &claimed).await? {
        if ledger.writes().iter().all(|write| write.stream != User::stream(&holder.id)) {
            ledger.write(&holder.id, Some(&*holder), events)?;
        }
    }
    Ok(())
}

/// The commit would refuse a name that is taken, but could not say on which line.
async fn check_names(ledger: &Ledger<'_>, planned: &[(&Entry, Stream)]) -> Result<(), Problem> {
    let released: HashSet<&Name> = ledger.writes().iter().flat_map(|write| &write.releases).collect();
    let (mut claimed, mut planned) = (HashSet::new(), planned.iter());
    for write in ledger.writes().iter().filter(|write| write.claims.iter().any(|name| name.kind == User::NAME_KIND)) {
        let Some((entry, _)) = planned.find(|(_, stream)| *stream == write.stream) else { continue };
        for name in &write.claims {
            if !claimed.insert(name) || (!released.contains(name) && ledger.runtime.log.owner_of(name).await?.is_some())
            {
                return Err(taken(entry, name));
            }
        }
    }
    Ok(())
}
