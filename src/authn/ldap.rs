//! A realm's directory: who its entries are, and whether a password is theirs.

use annalist_events::{Secret, Time};
use annalist_projections::{
    directory::{DirectoryKind, DirectorySettings, source_of},
    realm::Realm,
    user::User,
};
use uuid::Uuid;

use crate::{
    domain::directory::{Schema, schema},
    outbound::{
        self,
        ldap::{Connection, Entry, TIME_LIMIT},
    },
};

/// The attributes that say whether a person is disabled.
pub const STANDING: [&str; 4] = ["userAccountControl", "accountExpires", "pwdAccountLockedTime", "nsAccountLock"];
const GUID: &str = "objectGUID";
const ACCOUNT_DISABLED: u32 = 0x2;
const SECONDS_FROM_1601: i64 = 11_644_473_600;
/// OpenLDAP's lock that only an administrator lifts.
const LOCKED_FOR_GOOD: &str = "000001010000Z";

/// Active Directory's `data` in a refused bind, and the log's word for it.
const REFUSALS: [(&str, &str); 7] = [
    ("data 530", "directory_restricted"),
    ("data 531", "directory_restricted"),
    ("data 532", "password_expired"),
    ("data 533", "user_disabled"),
    ("data 701", "user_expired"),
    ("data 773", "password_expired"),
    ("data 775", "user_locked"),
];

pub struct Directory<'a> {
    pub settings: &'a DirectorySettings,
    pub schema: Schema<'a>,
    pub source: String,
    password: Option<&'a Secret>,
}

impl<'a> Directory<'a> {
    pub fn named(realm: &'a Realm, name: &str) -> Option<Self> {
        let (settings, source) = (realm.directories.get(name)?, source_of(name));
        Some(Self { settings, schema: schema(settings), password: realm.provider_secrets.get(&source), source })
    }

    pub fn of(realm: &'a Realm, user: &User) -> Option<Self> {
        Self::named(realm, &realm.directory_of(&user.source.as_ref()?.provider)?.name)
    }

    pub async fn open(&self, outbound: &outbound::Client) -> Result<Connection, String> {
        Connection::open(outbound, &self.settings.url, self.settings.ca_certificate.as_deref()).await
    }

    pub async fn bind(&self, connection: &mut Connection) -> Result<(), String> {
        let password = self.password.ok_or("it has no bind_password")?;
        connection
            .bind(&self.settings.bind_dn, password.expose())
            .await?
            .map_err(|_| "it refused bind_dn and bind_password".into())
    }

    pub async fn connect(&self, outbound: &outbound::Client) -> Result<Connection, String> {
        let mut connection = self.open(outbound).await?;
        self.bind(&mut connection).await.map(|()| connection)
    }

    fn has_guids(&self) -> bool {
        self.schema.id.eq_ignore_ascii_case(GUID)
    }

    pub fn id_of(&self, entry: &Entry) -> Option<String> {
        match self.has_guids() {
            true => Uuid::from_slice_le(entry.bytes(GUID)?).ok().map(|guid| guid.to_string()),
            false => entry.text(self.schema.id).map(str::to_owned),
        }
    }

    fn having_id(&self, id: &str) -> String {
        let value = match id.parse::<Uuid>().ok().filter(|_| self.has_guids()) {
            Some(guid) => guid.to_bytes_le().map(|byte| format!("\\{byte:02x}")).concat(),
            None => ldap3::ldap_escape(id).into_owned(),
        };
        format!("(&{}({}={value}))", self.schema.users_filter, self.schema.id)
    }

    /// An entry of Active Directory whose flags cannot be read may be a disabled one.
    pub fn is_disabled(&self, entry: &Entry, now: Time) -> Option<bool> {
        let [control, expires, locked_at, lock] = STANDING.map(|attribute| entry.text(attribute));
        if self.settings.kind == DirectoryKind::Ldap {
            return Some(
                locked_at == Some(LOCKED_FOR_GOOD) || lock.is_some_and(|flag| flag.eq_ignore_ascii_case("true")),
            );
        }
        let ends = expires.and_then(|ticks| ticks.parse::<i64>().ok()).filter(|ticks| *ticks > 0);
        let has_expired = ends.is_some_and(|ticks| ticks / 10_000_000 - SECONDS_FROM_1601 <= now.timestamp());
        Some(has_expired || control?.parse::<i64>().ok()? & i64::from(ACCOUNT_DISABLED) != 0)
    }

    /// The entry is found anew by its id, since its old name may have passed to someone else. The inner error is the
    /// reason for the log, and the outer one says why the directory could not tell.
    pub async fn check_password(
        &self,
        outbound: &outbound::Client,
        user: &User,
        password: &Secret,
        now: Time,
    ) -> Result<Result<(), &'static str>, String> {
        let Some(known) = user.provisioned.get(&self.source) else { return Ok(Err("unknown_user")) };
        let check = async {
            let (mut connection, mut found) = (self.connect(outbound).await?, Vec::new());
            let take = |entry| {
                found.push(entry);
                found.len() < 2
            };
            connection.search(&self.settings.users_base, &self.having_id(&known.external_id), &STANDING, take).await?;
            Ok(match found.as_slice() {
                [entry] if self.is_disabled(entry, now) == Some(true) => Err("user_disabled"),
                [entry] => connection.bind(&entry.dn, password.expose()).await?.map_err(|said| {
                    REFUSALS
                        .into_iter()
                        .find(|(code, _)| said.contains(code))
                        .map_or("wrong_password", |(_, reason)| reason)
                }),
                _ => Err("not_in_directory"),
            })
        };
        tokio::time::timeout(TIME_LIMIT, check)
            .await
            .unwrap_or_else(|_| Err("it did not answer within 5 seconds".into()))
    }
}
