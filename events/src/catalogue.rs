//! Declares event types, so that their code, their stored form and their documentation have one source.

use std::{collections::HashMap, fmt, sync::LazyLock};

use serde::{Serialize, Serializer};

use crate::{
    Error, Outcome,
    sealing::{PartKind, Protection},
};

/// An event type, as the catalogue in the manual lists it.
#[derive(Debug)]
pub struct Description {
    pub category: &'static str,
    pub kind: EventKind,
    pub name: &'static str,
    pub outcome: Outcome,
    /// It can take a right away, so a restore repeats it.
    pub withdraws: bool,
    pub epoch: Epoch,
    pub meaning: &'static str,
    pub fields: &'static [&'static str],
    pub parts: &'static [(&'static str, Protection)],
}

/// What an event does to the epoch of its user or client. The sessions and grants of an earlier epoch have ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Epoch {
    Kept,
    Raised,
    /// The event's data says whether it is raised.
    MayBeRaised,
}

/// The events that one kind of stream can hold.
pub trait Category: Into<Event> + Clone + Send + Sync + 'static {
    const NAME: &'static str;

    fn of(event: &Event) -> Option<&Self>;
}

impl Event {
    /// The catalogue's own copy of a type's name, if this version knows the type.
    pub(crate) fn known(name: &str) -> Option<&'static str> {
        EventKind::named(name).map(EventKind::name)
    }

    pub fn description(&self) -> &'static Description {
        self.kind().description()
    }

    /// The sealed fields that are set, by name. A secret has no value.
    pub fn sealed_fields(&self) -> Result<Vec<(&'static str, Option<serde_json::Value>)>, Error> {
        let mut parts = Vec::new();
        self.plain_parts(&mut parts)?;
        let read = |(name, protection, json): Plain| match protection.kind() {
            PartKind::Personal => Ok((name, Some(serde_json::from_slice(&json)?))),
            PartKind::Secret => Ok((name, None)),
        };
        parts.into_iter().map(read).collect()
    }
}

impl EventKind {
    pub fn all() -> impl Iterator<Item = Self> {
        Event::catalogue().map(|description| description.kind)
    }

    /// `None` if this version does not know the type.
    pub fn named(name: &str) -> Option<Self> {
        static KINDS: LazyLock<HashMap<&str, EventKind>> =
            LazyLock::new(|| EventKind::all().map(|kind| (kind.name(), kind)).collect());
        KINDS.get(name).copied()
    }

    /// As the log and the API spell it.
    pub const fn name(self) -> &'static str {
        self.description().name
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl Serialize for EventKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl From<EventKind> for String {
    fn from(kind: EventKind) -> Self {
        kind.name().to_owned()
    }
}

/// A stored row has its type as text, since a newer version may have written it.
impl PartialEq<EventKind> for String {
    fn eq(&self, kind: &EventKind) -> bool {
        self == kind.name()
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

macro_rules! epoch {
    () => {
        $crate::Epoch::Kept
    };
    (RaisesEpoch) => {
        $crate::Epoch::Raised
    };
    (MayRaiseEpoch) => {
        $crate::Epoch::MayBeRaised
    };
}

/// Declares the events of one category. Fields in `sealed { .. }` become `Option`s that are stored as sealed parts.
///
/// `Withdraws` after the outcome marks an event that can take a right away. It is kept outside the database too, and a
/// restore repeats it, with its `Profile` parts and no others. `RaisesEpoch` or `MayRaiseEpoch` after that marks one
/// that ends all the sessions and grants of its user or client.
///
/// A released field is never renamed or retyped; a new one needs `#[serde(default)]`.
macro_rules! events {
    (pub enum $Enum:ident in $category:literal {$(
        $(#[doc = $meaning:literal])+
        $Name:ident($outcome:ident $(, $withdraws:ident $(, $epoch:ident)?)?) { $($(#[$attribute:meta])* $field:ident: $Field:ty),* $(,)? }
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

        /// The types of this category's events.
        #[allow(clippy::enum_variant_names)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Kind { $($Name),+ }

        #[allow(non_upper_case_globals)]
        impl $crate::EventKind {
            $($(#[doc = $meaning])+ pub const $Name: Self = Kind::$Name.among_all();)+
        }

        // Categories with no sealed fields leave some parameters unused.
        #[allow(unused_variables, clippy::ptr_arg)]
        impl $Enum {
            pub(crate) const CATEGORY: &'static str = $category;
            pub(crate) const CATALOGUE: &'static [$crate::Description] = &[$($crate::Description {
                category: $category,
                kind: $crate::EventKind::$Name,
                name: stringify!($Name),
                outcome: $crate::Outcome::$outcome,
                withdraws: withdraws!($($withdraws)?),
                epoch: epoch!($($($epoch)?)?),
                meaning: concat!($($meaning),+).trim_ascii(),
                fields: &[$(stringify!($field)),*],
                parts: &[$($((stringify!($part), $crate::sealing::Protection::$protection)),+)?],
            }),+];

            pub fn kind(&self) -> $crate::EventKind {
                match self { $(Self::$Name { .. } => $crate::EventKind::$Name),+ }
            }

            pub fn description(&self) -> &'static $crate::Description {
                self.kind().description()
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
    ($($Variant:ident($Enum:ty, $Kind:ty)),+ $(,)?) => {
        /// The type of an event. Each has a constant of its name, such as `EventKind::UserErased`, which is a pattern too.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum EventKind { $($Variant($Kind)),+ }

        impl EventKind {
            pub const fn description(self) -> &'static Description {
                match self { $(Self::$Variant(kind) => &<$Enum>::CATALOGUE[kind as usize]),+ }
            }
        }

        /// Any event. It serializes as its clear `data`.
        #[derive(Clone, Debug, PartialEq, Serialize)]
        #[serde(untagged)]
        pub enum Event { $($Variant($Enum)),+ }

        impl Event {
            pub fn catalogue() -> impl Iterator<Item = &'static Description> {
                [$(<$Enum>::CATALOGUE),+].into_iter().flatten()
            }

            pub fn kind(&self) -> EventKind {
                match self { $(Self::$Variant(event) => event.kind()),+ }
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
            impl $Kind {
                pub(crate) const fn among_all(self) -> EventKind {
                    EventKind::$Variant(self)
                }
            }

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
    Realm(crate::realm::RealmEvent, crate::realm::Kind),
    Client(crate::client::ClientEvent, crate::client::Kind),
    User(crate::user::UserEvent, crate::user::Kind),
    Session(crate::session::SessionEvent, crate::session::Kind),
    Grant(crate::grant::GrantEvent, crate::grant::Kind),
    Usage(crate::usage::UsageEvent, crate::usage::Kind),
    Attempt(crate::attempt::AttemptEvent, crate::attempt::Kind),
    Admin(crate::admin::AdminEvent, crate::admin::Kind),
    File(crate::file::FileEvent, crate::file::Kind),
    System(crate::system::SystemEvent, crate::system::Kind),
    Audit(crate::audit::AuditEvent, crate::audit::Kind),
    Finding(crate::finding::FindingEvent, crate::finding::Kind),
    Directory(crate::directory::DirectoryEvent, crate::directory::Kind),
    Approval(crate::approval::ApprovalEvent, crate::approval::Kind),
);
