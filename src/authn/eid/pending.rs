//! A sign-in that is waiting for a phone, in a form that any node can take up.

use annalist_events::Time;
use serde::{Deserialize, Serialize};

use super::{
    Bytes, Method, PersonalCode, mobile_id,
    smart_id::{self, Link, Request},
};

/// It holds a session's secret, so it stays on the server.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pending {
    pub(super) session: String,
    pub(super) expires_at: Time,
    pub(super) asked: Asked,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Asked {
    Notification { code: PersonalCode, request: Request },
    Link { link: Link, request: Request },
    MobileId { code: PersonalCode, random: Bytes },
}

impl Pending {
    pub fn method(&self) -> Method {
        match self.asked {
            Asked::Notification { .. } | Asked::Link { .. } => Method::SmartId,
            Asked::MobileId { .. } => Method::MobileId,
        }
    }

    pub fn expires_at(&self) -> Time {
        self.expires_at
    }

    /// The four digits that the phone shows too. A link has none.
    pub fn verification_code(&self) -> Option<String> {
        match &self.asked {
            Asked::Notification { request, .. } => Some(smart_id::verification_code(&request.challenge)),
            Asked::Link { .. } => None,
            Asked::MobileId { random, .. } => Some(mobile_id::verification_code(&mobile_id::HASH.of(random))),
        }
    }

    /// It changes each second, and must not be made in advance.
    pub fn qr_link(&self, now: Time) -> Option<String> {
        let Asked::Link { link, request } = &self.asked else { return None };
        Some(link.for_qr(request, now))
    }

    pub fn same_device_link(&self) -> Option<String> {
        let Asked::Link { link, request } = &self.asked else { return None };
        link.for_same_device(request)
    }
}
