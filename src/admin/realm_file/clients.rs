//! Plans a file's `[[clients]]`.

use annalist_events::{ClientUid, client::ClientEvent};
use annalist_projections::{Entity, client::Client, realm::Realm};

use super::{
    ledger::{Ledger, Live, Merged},
    parse::{CLIENT, RealmFile},
};
use crate::{
    directory::{Problem, realms},
    domain::{
        assignment,
        client::{self, Wanted},
        realm::dialect_of,
        references, role,
    },
};

/// `before` is the realm as it is, and `realm` as it will be.
pub(super) async fn plan(
    ledger: &mut Ledger<'_>,
    before: &Realm,
    realm: &Realm,
    file: &RealmFile,
) -> Result<(), Problem> {
    let (states, dialect) = (&ledger.runtime.states, dialect_of(&realm.settings)?);
    for entry in file.of(CLIENT) {
        let last = ledger.recall(CLIENT, &entry.name);
        let state = match &last {
            Some(last) => states.get::<Client>(&ClientUid(last.id)).await?,
            None => states.named::<Client>(&Client::name(&realm.settings.name, &entry.name)).await?,
        };
        let current = state.as_ref().map(|state| &state.entity);
        if current.is_some_and(|client| client.deleted) {
            ledger.drift(CLIENT, &entry.name, "was removed, and is not registered again");
            continue;
        }
        let live = current.map(|client| Live {
            settings: &client.settings,
            disabled: client.disabled,
            has_applied_secret: client.secrets.last().and_then(|secret| secret.value.as_ref()) == entry.secret.as_ref(),
        });
        let baseline = last.as_ref().and_then(|last| last.baseline.as_ref());
        let Merged { mut settings, disabled, secret } =
            ledger.merge(entry, baseline, &entry.secret, live, assignment::settle)?;
        references::follow(before, realm, &mut settings).map_err(|why| entry.locate(why))?;
        references::keep_roles(&mut settings, |key| !role::was_removed(realm, key));
        let wanted = Wanted { settings, secret, overlap_seconds: 0, disabled };
        let events =
            client::reconcile(realm, dialect, current, &wanted, ledger.now).map_err(|why| entry.locate(why))?;
        let uid = current.map_or_else(|| ClientUid::new(ledger.now), |client| client.uid);
        ledger.write(&uid, state.as_deref(), events)?;
        ledger.remember(entry, &entry.name, uid.0, last.as_ref(), entry.secret.clone());
    }
    // It may only have failed to come this time, and must not return without what was withdrawn from it here.
    for (name, applied) in if ledger.options.is_imported { ledger.missing(CLIENT) } else { Vec::new() } {
        if let Some(state) = states.get::<Client>(&ClientUid(applied.id)).await?.filter(|client| client.is_active()) {
            ledger.note_disabling(CLIENT, &name);
            ledger.write(&state.uid, Some(&*state), vec![ClientEvent::ClientDisabled {}])?;
        }
    }
    for (name, applied) in ledger.departed(CLIENT) {
        if let Some(state) = states.get::<Client>(&ClientUid(applied.id)).await?.filter(|client| !client.deleted)
            && ledger.prunes(CLIENT, &name)
        {
            ledger.write(&state.uid, Some(&*state), vec![ClientEvent::ClientDeleted {}])?;
        }
    }
    if references::are_at_stake(before, realm) {
        let mut others = ledger.runtime.roster.of(&realm.settings.name).await?;
        others.retain(|client| ledger.writes().iter().all(|write| write.stream != Client::stream(&client.uid)));
        ledger.add(realms::follow_in_clients(&others, before, realm, &ledger.envelope, ledger.now)?);
    }
    Ok(())
}
