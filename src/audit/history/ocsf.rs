//! Maps events and logins to the Open Cybersecurity Schema Framework.

use annalist_events::{EventKind, Principal, Time};
use annalist_projections::{
    detect::{FoundBy, Status},
    search::{Login, SSO, amr::is_multi_factor},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::EventView;

const VERSION: &str = "1.8.0";
const LOGON: u32 = 1;
const PREAUTH: u32 = 6;
const OTHER: u32 = 99;

#[derive(Clone, Copy, PartialEq)]
enum Class {
    DetectionFinding = 2004,
    AccountChange = 3001,
    Authentication = 3002,
    AuthorizeSession = 3003,
    EntityManagement = 3004,
    ApplicationLifecycle = 6002,
}

/// An event's class and its activity within that class.
fn classify(event: &EventView, data: &Value) -> (Class, u32) {
    use Class::*;
    let Some(kind) = EventKind::named(&event.kind) else { return (EntityManagement, OTHER) };
    match kind {
        EventKind::LoginSucceeded | EventKind::LoginFailed => (Authentication, LOGON),
        EventKind::LoginStepPassed => (Authentication, PREAUTH),
        EventKind::ClientAuthenticationFailed | EventKind::AdminAuthenticationFailed => (Authentication, LOGON),
        EventKind::SessionEnded => (Authentication, 2),
        EventKind::CodeIssued | EventKind::DeviceApproved => (Authentication, 3),
        EventKind::CodeRedeemed | EventKind::CodeReused | EventKind::TokensIssued | EventKind::TokenRefused => {
            (Authentication, 4)
        }
        EventKind::RefreshTokenRotated
        | EventKind::RefreshTokenRetried
        | EventKind::RefreshTokenUsed
        | EventKind::RefreshTokenReused => (Authentication, 5),
        EventKind::ConsentGiven | EventKind::ConsentDenied => (AuthorizeSession, 1),
        EventKind::UserCreated => (AccountChange, 1),
        EventKind::UserEnabled | EventKind::UserReleased => (AccountChange, 2),
        EventKind::PasswordSet
            if data["temporary"] == true
                || !matches!(event.actor, Principal::User(id) if Some(id) == event.user_id)
                    && data["reset"] == true =>
        {
            (AccountChange, 4)
        }
        EventKind::PasswordSet => (AccountChange, 3),
        EventKind::UserDisabled | EventKind::UserContained => (AccountChange, 5),
        EventKind::UserDeleted | EventKind::UserErased => (AccountChange, 6),
        EventKind::UserLocked => (AccountChange, 9),
        EventKind::TotpAdded | EventKind::PasskeyAdded => (AccountChange, 10),
        EventKind::TotpRemoved | EventKind::PasskeyRemoved | EventKind::FactorsReset => (AccountChange, 11),
        EventKind::UserUnlocked => (AccountChange, 12),
        EventKind::FindingRaised => (DetectionFinding, 1),
        EventKind::FindingStatusChanged if data["status"] == "resolved" || data["status"] == "dismissed" => {
            (DetectionFinding, 3)
        }
        EventKind::Finding(_) => (DetectionFinding, 2),
        EventKind::ServerStarted => (ApplicationLifecycle, 3),
        EventKind::ServerStopped => (ApplicationLifecycle, 4),
        EventKind::RealmCreated | EventKind::ClientCreated => (EntityManagement, 1),
        EventKind::AuditRead => (EntityManagement, 2),
        EventKind::ClientDeleted => (EntityManagement, 4),
        EventKind::Realm(_) | EventKind::Client(_) => (EntityManagement, 3),
        EventKind::Session(_) | EventKind::Grant(_) | EventKind::Usage(_) | EventKind::Attempt(_) => {
            (Authentication, OTHER)
        }
        EventKind::User(_) => (AccountChange, OTHER),
        EventKind::System(_) => (ApplicationLifecycle, OTHER),
        _ => (EntityManagement, OTHER),
    }
}

fn product() -> Value {
    json!({"name": "Annalist", "vendor_name": "Annalist", "version": env!("CARGO_PKG_VERSION")})
}

/// What every class requires. `source` is an event or a login as the API shows it, whose fields have the same names.
fn base(class: Class, activity: u32, source: &Value) -> Value {
    let is_failure = source["outcome"] == "failure";
    // A lockout is a failure to the log, but as a change of the account it was made.
    let has_failed = is_failure && class != Class::AccountChange;
    let time = source["time"].as_str().and_then(|time| time.parse::<Time>().ok());
    json!({
        "category_uid": class as u32 / 1000,
        "class_uid": class as u32,
        "activity_id": activity,
        "activity_name": if activity == OTHER { &source["type"] } else { &Value::Null },
        "type_uid": class as u32 * 100 + activity,
        "time": time.map(|time| time.timestamp_millis()),
        "severity_id": if is_failure { 2 } else { 1 },
        "status_id": if has_failed { 2 } else { 1 },
        "metadata": {
            "version": VERSION,
            "product": product(),
            "uid": source["id"],
            "sequence": source["position"],
            "correlation_uid": source["correlation_id"],
            "event_code": source["type"],
            "tenant_uid": source["realm"],
        },
    })
}

fn add_origin(record: &mut Value, source: &Value) {
    record["src_endpoint"] = json!({
        "ip": source["ip"],
        "uid": source["device_id"],
        "location": {"country": source["country"]},
        "autonomous_system": {"number": source["asn"]},
    });
    record["http_request"] = json!({"user_agent": source["user_agent"]});
}

/// `details` has the name, the method and the reason, if there are any. OCSF wants a user even if nobody is known.
fn add_user(record: &mut Value, class: Class, source: &Value, details: &Value) {
    record["user"] = match (&source["user_id"], &details["username"]) {
        (Value::Null, Value::Null) => json!({"name": source["actor"].as_str().unwrap_or("anonymous")}),
        (id, name) => json!({"uid": id, "name": name}),
    };
    if class != Class::AccountChange {
        record["session"] = json!({"uid": source["session_id"]});
    }
    if class == Class::Authentication {
        record["service"] = json!({"name": source["client_id"].as_str().unwrap_or("Annalist")});
        record["auth_protocol_id"] = 4.into();
        record["status_detail"] = details["reason"].clone();
        let amr = [&details["amr"], &details["terms"]["authentication"]["amr"]].into_iter().find(|amr| amr.is_array());
        let amr = amr.and_then(|amr| Vec::<String>::deserialize(amr).ok());
        record["is_mfa"] = amr.map(|amr| is_multi_factor(&amr)).into();
        if let Some(method) = details["method"].as_str().filter(|method| *method != SSO) {
            let known = [("totp", 7), ("passkey", 10), ("password", 11)].into_iter().find(|(name, _)| *name == method);
            record["auth_factors"] = json!([{"factor_type_id": known.map_or(OTHER, |(_, id)| id), "provider": method}]);
        }
    }
}

/// In this class the status is that of triage. Only the event that raises a finding knows its severity.
fn add_finding(record: &mut Value, event: &EventView, data: &Value) {
    let name = event.stream.id::<String>().and_then(|id| Some(id.split_once('-')?.1.to_owned())).unwrap_or_default();
    let rule = FoundBy::recorded(&name, data["severity"].as_str(), data["description"].as_str());
    let rule = rule.filter(|_| event.kind == EventKind::FindingRaised);
    record["finding_info"] = json!({"uid": event.stream, "title": name, "desc": rule.as_ref().map(FoundBy::meaning)});
    record["evidences"] = event.user_id.map(|id| json!([{"user": {"uid": id}}])).into();
    record["resources"] = event.user_id.map(|id| json!([{"type": "User", "uid": id}])).into();
    let at_first = if data["suppressed_by"].is_null() { Status::Open } else { Status::Dismissed };
    let status = data["status"].as_str().and_then(Status::named).or(rule.as_ref().map(|_| at_first));
    let status_id = status.map(|status| match status {
        Status::Open => 1,
        Status::Acknowledged => 2,
        Status::Dismissed => 3,
        Status::Resolved => 4,
    });
    record["status_id"] = status_id.into();
    record["severity_id"] = rule.map_or(1, |rule| rule.severity() as u32 + 2).into();
}

/// OCSF leaves out what it does not know, rather than saying null.
fn prune(value: &mut Value) -> bool {
    if let Value::Object(members) = value {
        members.retain(|_, member| prune(member));
        return !members.is_empty();
    }
    !value.is_null()
}

pub(super) fn of_login(login: &Login) -> Value {
    let source = json!(login);
    let mut record = base(Class::Authentication, if login.outcome == Login::STEP { PREAUTH } else { LOGON }, &source);
    add_origin(&mut record, &source);
    add_user(&mut record, Class::Authentication, &source, &source);
    prune(&mut record);
    record
}

pub(super) fn of_event(event: &EventView) -> Value {
    let source = json!(event);
    let (class, activity) = classify(event, &source["data"]);
    let (mut record, data) = (base(class, activity, &source), &source["data"]);
    match class {
        Class::Authentication | Class::AccountChange => add_user(&mut record, class, &source, data),
        Class::AuthorizeSession => {
            add_user(&mut record, class, &source, data);
            record["privileges"] = data["scopes"].clone();
        }
        Class::EntityManagement => {
            record["entity"] = json!({"uid": event.stream, "name": event.client_id, "type": event.stream.category()});
        }
        Class::ApplicationLifecycle => record["app"] = product(),
        Class::DetectionFinding => add_finding(&mut record, event, data),
    }
    if !matches!(class, Class::DetectionFinding | Class::ApplicationLifecycle) {
        add_origin(&mut record, &source);
        record["actor"] = match &event.actor {
            Principal::User(id) => json!({"user": {"uid": id}}),
            Principal::AdminToken(_) => json!({"user": {"name": event.actor}}),
            Principal::Client(_) | Principal::Api(_) | Principal::System => json!({"app_name": event.actor}),
            Principal::Anonymous => Value::Null,
        };
    }
    record["unmapped"] = json!({
        "stream": event.stream, "user_id": event.user_id, "client_id": event.client_id, "erased": source["erased"],
        "actor": (class == Class::DetectionFinding).then_some(&event.actor),
    });
    prune(&mut record);
    record["unmapped"]["data"] = data.clone();
    record
}
