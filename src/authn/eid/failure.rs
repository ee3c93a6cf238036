//! Every way in which an eID sign-in can fail: its name for the log, and what the person is told.

/// Which message the person gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Advice {
    Cancelled,
    WrongCode,
    TimedOut,
    /// One message for all of its causes, so that a stranger learns nothing of someone's accounts.
    NoAccount,
    CheckApp,
    UpdateApp,
    PhoneUnreachable,
    SimProblem,
    CertificateRefused,
    NotVerified,
    TryLater,
    /// Only the operator can mend it.
    Unavailable,
}

impl Advice {
    pub const ALL: [Self; 12] = [
        Self::Cancelled,
        Self::WrongCode,
        Self::TimedOut,
        Self::NoAccount,
        Self::CheckApp,
        Self::UpdateApp,
        Self::PhoneUnreachable,
        Self::SimProblem,
        Self::CertificateRefused,
        Self::NotVerified,
        Self::TryLater,
        Self::Unavailable,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cancelled => "cancelled",
            Self::WrongCode => "wrong_code",
            Self::TimedOut => "timed_out",
            Self::NoAccount => "no_account",
            Self::CheckApp => "check_app",
            Self::UpdateApp => "update_app",
            Self::PhoneUnreachable => "phone_unreachable",
            Self::SimProblem => "sim_problem",
            Self::CertificateRefused => "certificate_refused",
            Self::NotVerified => "not_verified",
            Self::TryLater => "try_later",
            Self::Unavailable => "unavailable",
        }
    }
}

/// Keeps a failure's reason, advice and operator's text on one line.
macro_rules! failures {
    ($($variant:ident $(($detail:ty))? = $reason:literal, $advice:ident, $text:tt;)*) => {
        /// Its text is for the operator, and holds no secret and no personal data.
        #[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
        pub enum Failure {
            $(#[error($text)] $variant $(($detail))?,)*
        }

        impl Failure {
            /// As the log names it. These names do not change.
            pub fn reason(&self) -> &'static str {
                match self {
                    $(Self::$variant { .. } => $reason,)*
                }
            }

            pub fn advice(&self) -> Advice {
                match self {
                    $(Self::$variant { .. } => Advice::$advice,)*
                }
            }
        }
    };
}

failures! {
    UserRefused = "user_refused", Cancelled, "the person declined in the app";
    UserRefusedInteraction = "user_refused_interaction", Cancelled, "the person cancelled on the confirmation screen";
    UserRefusedCertChoice = "user_refused_cert_choice", Cancelled, "the person cancelled while choosing a device";
    UserCancelled = "user_cancelled", Cancelled, "the person cancelled on the phone";
    WrongVc = "wrong_vc", WrongCode, "the person chose the wrong verification code";
    Timeout = "timeout", TimedOut, "the person did not answer in time";
    SessionGone = "session_gone", TimedOut, "the service no longer knows the session";
    NoAccount = "no_account", NoAccount, "the person has no usable account";
    NoSuitableAccount = "no_suitable_account", NoAccount, "the person has no account of the level asked for";
    AccountNeedsAttention = "account_needs_attention", NoAccount, "the person must look at the app or the portal";
    NotMidClient = "not_mid_client", NoAccount, "the code and the number have no active Mobile-ID";
    DocumentUnusable = "document_unusable", CheckApp, "the person's account cannot be used";
    AccountUnusable = "account_unusable", CheckApp, "the person's account cannot be used for now";
    InteractionNotSupported = "interaction_not_supported", UpdateApp, "the person's app cannot show the message";
    PhoneAbsent = "phone_absent", PhoneUnreachable, "the phone could not be reached";
    DeliveryError = "delivery_error", PhoneUnreachable, "the message could not be sent to the phone";
    SimError = "sim_error", SimProblem, "the SIM card gave a faulty answer";
    SignatureHashMismatch = "signature_hash_mismatch", SimProblem, "the SIM card's settings differ from the service's";
    CertificateExpired = "certificate_expired", CertificateRefused, "a certificate is outside its validity period";
    CertificateRevoked = "certificate_revoked", CertificateRefused, "a certificate is revoked";
    CertificateUnknown = "certificate_unknown", CertificateRefused, "the OCSP responder does not know a certificate";
    CertificateUntrusted = "certificate_untrusted", CertificateRefused, "no trusted authority issued the certificate";
    CertificateUnsuitable(&'static str) = "certificate_unsuitable", CertificateRefused, "the certificate {0}";
    LevelTooLow = "level_too_low", CertificateRefused, "the certificate is below the required level";
    UnsupportedIdentity = "unsupported_identity", CertificateRefused, "the certificate has no supported personal code";
    SignatureInvalid = "signature_invalid", NotVerified, "the signature is not one over our challenge";
    WrongPerson = "wrong_person", NotVerified, "someone other than the person asked for has signed";
    CallbackMismatch = "callback_mismatch", NotVerified, "the callback does not belong to the session";
    MalformedToken(&'static str) = "malformed_token", NotVerified, "the Web eID token {0}";
    Maintenance = "maintenance", TryLater, "the service is under maintenance";
    ServiceError(u16) = "service_error", TryLater, "the service answered with status {0}";
    ServerError = "server_error", TryLater, "the service failed during the session";
    ProtocolFailure = "protocol_failure", TryLater, "the service and the app did not understand each other";
    ExpectedLinkedSession = "expected_linked_session", TryLater, "the app is waiting for another session";
    UnknownResult(String) = "unknown_result", TryLater, "the session ended with the unknown result {0}";
    Unreachable(String) = "unreachable", TryLater, "the service could not be reached: {0}";
    MalformedAnswer(&'static str) = "malformed_answer", TryLater, "the service's answer {0}";
    RevocationUnavailable(String) = "revocation_unavailable", TryLater, "revocation could not be checked: {0}";
    NotConfigured = "not_configured", Unavailable, "the realm does not offer this method";
    BadRequest = "bad_request", Unavailable, "the service refused the request as malformed";
    Unauthorized = "unauthorized", Unavailable, "the service does not know this relying party at this address";
    Forbidden = "forbidden", Unavailable, "the service does not allow this relying party what it asked for";
    ClientTooOld = "client_too_old", Unavailable, "the service no longer serves this version of its API";
    UnexpectedStatus(u16) = "unexpected_status", Unavailable, "the service answered with status {0}";
    PinMismatch = "pin_mismatch", Unavailable, "the service's TLS key matches none of tls_pins";
    InvalidMessage = "invalid_message", Unavailable, "the confirmation message does not fit the method";
}

impl Failure {
    /// Whether a poll that failed so may be tried again.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::Maintenance | Self::ServiceError(_))
    }

    /// An end result other than `OK`. The two services give no word two meanings.
    pub(super) fn of_result(result: &str) -> Self {
        match result {
            "USER_REFUSED" => Self::UserRefused,
            "USER_REFUSED_INTERACTION" => Self::UserRefusedInteraction,
            "USER_REFUSED_CERT_CHOICE" => Self::UserRefusedCertChoice,
            "USER_CANCELLED" => Self::UserCancelled,
            "WRONG_VC" => Self::WrongVc,
            "TIMEOUT" | "EXPIRED_TRANSACTION" => Self::Timeout,
            "NOT_MID_CLIENT" => Self::NotMidClient,
            "DOCUMENT_UNUSABLE" => Self::DocumentUnusable,
            "ACCOUNT_UNUSABLE" => Self::AccountUnusable,
            "REQUIRED_INTERACTION_NOT_SUPPORTED_BY_APP" => Self::InteractionNotSupported,
            "PHONE_ABSENT" => Self::PhoneAbsent,
            "DELIVERY_ERROR" => Self::DeliveryError,
            "SIM_ERROR" => Self::SimError,
            "SIGNATURE_HASH_MISMATCH" => Self::SignatureHashMismatch,
            "SERVER_ERROR" => Self::ServerError,
            "PROTOCOL_FAILURE" => Self::ProtocolFailure,
            "EXPECTED_LINKED_SESSION" => Self::ExpectedLinkedSession,
            _ => Self::UnknownResult(result.chars().filter(|c| c.is_ascii_uppercase() || *c == '_').take(64).collect()),
        }
    }

    /// An HTTP status other than 200. What 404 means depends on the call.
    pub(super) fn of_status(status: u16, not_found: Self) -> Self {
        match status {
            400 => Self::BadRequest,
            401 => Self::Unauthorized,
            403 => Self::Forbidden,
            404 => not_found,
            471 => Self::NoSuitableAccount,
            472 => Self::AccountNeedsAttention,
            480 => Self::ClientTooOld,
            580 => Self::Maintenance,
            429 | 500..=599 => Self::ServiceError(status),
            _ => Self::UnexpectedStatus(status),
        }
    }
}
