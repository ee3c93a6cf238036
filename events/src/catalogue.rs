//! Declares event types, so that their code, their stored form and their documentation have one source.

use std::{collections::HashSet, sync::LazyLock};

use serde::Serialize;

use crate::{Error, Outcome, sealing::Protection};

/// An event type, as the catalogue in the manual lists it.
#[derive(Debug)]
pub struct Description {
    pub category: &'static str,
    pub name: &'static str,
    pub outcome: Outcome,
    /// It can take a right away, so a restore repeats it.
    pub withdraws: bool,
    pub meaning: &'static str,
    pub fields: &'static [&'static str],
    pub parts: &'static [(&'static str, Protection)],
}

/// The events that one kind of stream can hold.
pub trait Category: Into<Event> + Clone + Send + Sync + 'static {
    const NAME: &'static str;

    fn of(event: &Event) -> Option<&Self>;
}

impl Event {
    /// The catalogue's own copy of a type's name, if this version knows the type.
    pub(crate) fn known(name: &str) -> Option<&'static str> {
        static NAMES: LazyLock<HashSet<&str>> = LazyLock::new(|| Event::catalogue().map(|known| known.name).collect());
        NAMES.get(name).copied()
    }
}

/// A sealed field before it is sealed: its name, how it is protected, and its JSON.
pub(crate) type Plain = (&'static str, Protection, Vec<u8>);

macro_rules! withdraws {
    () => {
        false
    };
    (Withdraws) => {
        true
    };
}

/// Declares the events of one category. Fields in `sealed { .. }` become `Option`s that are stored as sealed parts.
///
/// `Withdraws` after the outcome marks an event that can take a right away. It is kept outside the database too, and a
/// restore repeats it, with its `Profile` parts and no others.
///
/// A released field is never renamed or retyped; a new one needs `#[serde(default)]`.
macro_rules! events {
    (pub enum $Enum:ident in $category:literal {$(
        $(#[doc = $meaning:literal])+
        $Name:ident($outcome:ident $(, $withdraws:ident)?) { $($(#[$attribute:meta])* $field:ident: $Field:ty),* $(,)? }
        $(sealed { $($(#[$part_doc:meta])* $part:ident: $Part:ty as $protection:ident),+ $(,)? })?
    ),+ $(,)?}) => {
        #[derive(Clone, Debug, PartialEq, serde::Serialize)]
        #[serde(untagged)]
        pub enum $Enum {$(
            $(#[doc = $meaning])+
            $Name {
                $($(#[$attribute])* $field: $Field,)*
                $($($(#[$part_doc])* #[serde(skip)] $part: Option<$Part>,)+)?
            }
        ),+}

        // Categories with no sealed fields leave some parameters unused.
        #[allow(unused_variables, clippy::ptr_arg)]
        impl $Enum {
            pub(crate) const CATEGORY: &'static str = $category;
            pub(crate) const CATALOGUE: &'static [$crate::Description] = &[$($crate::Description {
                category: $category,
                name: stringify!($Name),
                outcome: $crate::Outcome::$outcome,
                withdraws: withdraws!($($withdraws)?),
                meaning: concat!($($meaning),+).trim_ascii(),
                fields: &[$(stringify!($field)),*],
                parts: &[$($((stringify!($part), $crate::sealing::Protection::$protection)),+)?],
            }),+];

            pub fn description(&self) -> &'static $crate::Description {
                #[allow(clippy::enum_variant_names)]
                enum Index { $($Name),+ }
                &Self::CATALOGUE[match self { $(Self::$Name { .. } => Index::$Name as usize),+ }]
            }

            pub(crate) fn plain_parts(&self, out: &mut Vec<$crate::catalogue::Plain>) -> serde_json::Result<()> {
                match self {$(
                    Self::$Name { $($($part,)+)? .. } => {$($(
                        if let Some(value) = $part {
                            let protection = $crate::sealing::Protection::$protection;
                            out.push((stringify!($part), protection, serde_json::to_vec(value)?));
                        }
                    )+)?}
                )+}
                Ok(())
            }

            pub(crate) fn decode<'a>(
                name: &str,
                data: &str,
                part: impl Fn(&str) -> Option<&'a [u8]>,
            ) -> serde_json::Result<Option<Self>> {
                Ok(match name {
                    $(stringify!($Name) => {
                        #[derive(serde::Deserialize)]
                        struct Data { $($(#[$attribute])* $field: $Field),* }
                        let Data { $($field),* } = serde_json::from_str(data)?;
                        Some(Self::$Name {
                            $($field,)*
                            $($($part: part(stringify!($part)).map(serde_json::from_slice).transpose()?,)+)?
                        })
                    })+
                    _ => None,
                })
            }
        }
    };
}

macro_rules! categories {
    ($($Variant:ident($Enum:ty)),+ $(,)?) => {
        /// Any event. It serializes as its clear `data`.
        #[derive(Clone, Debug, PartialEq, Serialize)]
        #[serde(untagged)]
        pub enum Event { $($Variant($Enum)),+ }

        impl Event {
            pub fn catalogue() -> impl Iterator<Item = &'static Description> {
                [$(<$Enum>::CATALOGUE),+].into_iter().flatten()
            }

            pub fn description(&self) -> &'static Description {
                match self { $(Self::$Variant(event) => event.description()),+ }
            }

            pub(crate) fn plain_parts(&self, out: &mut Vec<Plain>) -> serde_json::Result<()> {
                match self { $(Self::$Variant(event) => event.plain_parts(out)),+ }
            }

            /// An unknown type is an error, never skipped: it could be the one that revokes something.
            pub(crate) fn decode<'a>(
                category: &str,
                name: &str,
                data: &str,
                part: impl Fn(&str) -> Option<&'a [u8]>,
            ) -> Result<Self, Error> {
                let event = match category {
                    $(<$Enum>::CATEGORY => <$Enum>::decode(name, data, part)?.map(Self::$Variant),)+
                    _ => None,
                };
                event.ok_or_else(|| Error::Format(format!("unknown event {name} in a {category} stream")))
            }
        }

        $(
            impl From<$Enum> for Event {
                fn from(event: $Enum) -> Self {
                    Self::$Variant(event)
                }
            }

            impl Category for $Enum {
                const NAME: &'static str = Self::CATEGORY;

                fn of(event: &Event) -> Option<&Self> {
                    if let Event::$Variant(event) = event { Some(event) } else { None }
                }
            }
        )+
    };
}

categories!(
    Realm(crate::realm::RealmEvent),
    Client(crate::client::ClientEvent),
    User(crate::user::UserEvent),
    Session(crate::session::SessionEvent),
    Grant(crate::grant::GrantEvent),
    Usage(crate::usage::UsageEvent),
    Attempt(crate::attempt::AttemptEvent),
    Admin(crate::admin::AdminEvent),
    File(crate::file::FileEvent),
    System(crate::system::SystemEvent),
    Audit(crate::audit::AuditEvent),
    Finding(crate::finding::FindingEvent),
);
