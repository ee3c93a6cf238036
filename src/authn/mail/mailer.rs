//! Which events lead to a mail, and to whom it goes.

use std::sync::Arc;

use annalist_events::{
    Error, Event, EventId, EventKind, Recorded, Time, UserId,
    user::{NameField, UserEvent},
};
use annalist_projections::user::User;
use lettre::{Address, Message};
use serde::{Deserialize, Serialize};

use super::{Folder, Link, letter::Letter, link::background};
use crate::{
    domain::self_service::{EMAIL, Purpose, touches_address},
    outbound::{Effect, Smtp, mail_address},
    runtime::Runtime,
};

const OLD_ADDRESS: &str = "address_replaced";

pub struct Mailer {
    pub runtime: Arc<Runtime>,
    pub from: Address,
    pub smtp: Option<Smtp>,
    pub(super) folder: Folder,
}

/// It holds no address and no link, so an erasure leaves nothing of the person in the outbox.
#[derive(Serialize, Deserialize)]
pub struct Job {
    user: UserId,
    event: EventId,
    position: u64,
    time: Time,
    topic: String,
}

fn topics(event: &UserEvent) -> Vec<&'static str> {
    match event {
        UserEvent::MailRequested { purpose, .. } => Purpose::named(purpose).map(Purpose::as_str).into_iter().collect(),
        UserEvent::UserChanged { fields, .. } if touches_address(fields) => vec![OLD_ADDRESS, "address_set"],
        UserEvent::PasswordSet { temporary: true, .. } => vec!["password_temporary"],
        UserEvent::PasswordSet { .. } => vec!["password_changed"],
        UserEvent::PasswordRemoved {} => vec!["password_removed"],
        UserEvent::TotpAdded { .. } | UserEvent::PasskeyAdded { .. } => vec!["factor_added"],
        UserEvent::TotpRemoved {} | UserEvent::PasskeyRemoved { .. } => vec!["factor_removed"],
        UserEvent::FactorsReset { .. } => vec!["factors_reset"],
        UserEvent::RecoveryCodesIssued { .. } => vec!["codes_issued"],
        UserEvent::RecoveryCodeUsed { .. } => vec!["code_used"],
        UserEvent::IdentityLinked { .. } => vec!["identity_linked"],
        UserEvent::IdentityUnlinked { .. } => vec!["identity_unlinked"],
        _ => Vec::new(),
    }
}

impl Job {
    fn id(&self) -> String {
        format!("{}.{}", self.event, self.topic)
    }
}

impl Mailer {
    /// `None` if the mail is no longer called for, or has nowhere to go.
    async fn compose(&self, job: &Job) -> Result<Option<Message>, Error> {
        let runtime = &*self.runtime;
        let Some(user) = runtime.states.get::<User>(&job.user).await?.filter(|user| !user.erased) else {
            return Ok(None);
        };
        let Some(realm) = runtime.realms.named(&user.realm).await? else { return Ok(None) };
        let link = Purpose::named(&job.topic).map(|purpose| Link {
            user: job.user,
            purpose,
            position: job.position,
            expires_at: job.time + purpose.lifetime(),
        });
        if let Some(link) = link
            && link.holder(runtime, &realm).await?.is_none()
        {
            runtime.log.count_dropped(Self::NAME, u64::from(link.expires_at <= runtime.now()));
            return Ok(None);
        }
        // The address of that moment: whoever changes it next must not be able to divert the warning.
        let then = runtime.states.as_of::<User>(&job.user, job.position - u64::from(job.topic == OLD_ADDRESS)).await?;
        let address =
            then.as_ref().and_then(|then| link.map_or(then.profile.claim(EMAIL), |it| it.purpose.address(then)));
        let Some(address) = address else { return Ok(None) };
        // An account that drops an address which was never its own has nothing to tell that address's owner.
        if job.topic == OLD_ADDRESS && then.iter().any(|then| then.name_status.unproved.contains(&NameField::Email)) {
            return Ok(None);
        }
        let asked_in = background(runtime, job.user).await?.language.unwrap_or_default();
        let locale = user.profile.claim("locale").unwrap_or_default();
        let choose = |first: &str, then: &str| runtime.look.catalogues.choose(first, then);
        let language = if link.is_some() { choose(&asked_in, locale) } else { choose(locale, &asked_in) };
        let topic = link.map_or(job.topic.as_str(), |link| link.purpose.wording());
        let (link, id) = (link.map(|link| link.url(&realm)).transpose()?, job.id());
        let message = mail_address(address).and_then(|to| {
            let username = &user.shown_name();
            Letter { look: &runtime.look, realm: &realm, topic, language, to, username, link, time: job.time, id: &id }
                .message(&self.from, self.smtp.is_none())
        });
        if message.is_none() {
            tracing::warn!(user = %job.user, job.position, "a mail was given up, because its address is not valid");
            runtime.log.count_dropped(Self::NAME, 1);
        }
        Ok(message)
    }
}

impl Effect for Mailer {
    const NAME: &'static str = "mail";

    type Job = Job;

    fn kinds() -> Vec<EventKind> {
        vec![
            EventKind::MailRequested,
            EventKind::UserChanged,
            EventKind::PasswordSet,
            EventKind::PasswordRemoved,
            EventKind::TotpAdded,
            EventKind::TotpRemoved,
            EventKind::PasskeyAdded,
            EventKind::PasskeyRemoved,
            EventKind::FactorsReset,
            EventKind::RecoveryCodesIssued,
            EventKind::RecoveryCodeUsed,
            EventKind::IdentityLinked,
            EventKind::IdentityUnlinked,
        ]
    }

    async fn jobs(&self, recorded: &Recorded) -> Result<Vec<Job>, Error> {
        let (Event::User(event), Some(user)) = (&recorded.event, recorded.stream.id::<UserId>()) else {
            return Ok(Vec::new());
        };
        let is_part_of_creation = match event {
            UserEvent::MailRequested { .. } => false,
            // Told apart without loading the account, since an import makes one of these for each row.
            UserEvent::PasswordSet { reset: false, .. } if recorded.revision == 1 => true,
            _ => self.runtime.states.get::<User>(&user).await?.is_none_or(|user| user.created_at == recorded.time),
        };
        let Recorded { id: event_id, position, time, .. } = *recorded;
        let job = |topic: &str| Job { user, event: event_id, position, time, topic: topic.to_owned() };
        Ok(topics(event).into_iter().filter(|_| !is_part_of_creation).map(job).collect())
    }

    async fn run(&self, job: &Job) -> Result<(), String> {
        if !self.runtime.sends_mail() {
            return Ok(());
        }
        let Some(message) = self.compose(job).await.map_err(|error| error.to_string())? else { return Ok(()) };
        match &self.smtp {
            Some(smtp) => match smtp.send(message).await {
                Err(error) if error.is_bad_recipient() => {
                    tracing::error!(error = error.for_log(), user = %job.user, "a mail was given up");
                    self.runtime.log.count_dropped(Self::NAME, 1);
                    Ok(())
                }
                sent => sent.map_err(|error| error.for_log()),
            },
            None => {
                let name = format!("{:012}.{}", job.position, job.topic);
                self.folder.keep(&self.runtime, job.user, &name, message).await.map_err(|error| format!("{error:#}"))
            }
        }
    }
}
