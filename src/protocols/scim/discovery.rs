//! What the server says of itself (RFC 7644 §4).

use serde_json::{Value, json};

use super::{
    query::MAX_COUNT,
    schema::{self, ENTERPRISE_URN, Kind},
};

fn described(base: &str, kind: &str, path: &str, mut fields: Value) -> Value {
    fields["schemas"] = json!([format!("urn:ietf:params:scim:schemas:core:2.0:{kind}")]);
    fields["meta"] = json!({ "resourceType": kind, "location": format!("{base}/{path}") });
    fields
}

pub fn configuration(base: &str, takes_passwords: bool) -> Value {
    let fields = json!({
        "patch": { "supported": true },
        "bulk": { "supported": false, "maxOperations": 0, "maxPayloadSize": 0 },
        "filter": { "supported": true, "maxResults": MAX_COUNT },
        "changePassword": { "supported": takes_passwords },
        "sort": { "supported": false },
        "etag": { "supported": true },
        "authenticationSchemes": [{
            "type": "oauthbearertoken",
            "name": "Bearer token",
            "description": "A named token with the role provisioner",
            "primary": true,
        }],
    });
    described(base, "ServiceProviderConfig", "ServiceProviderConfig", fields)
}

pub fn resource_types(base: &str) -> Vec<Value> {
    let describe = |kind: Kind| {
        let mut fields = json!({ "id": kind.name(), "name": kind.name(), "endpoint": format!("/{}", kind.endpoint()), "schema": kind.urn() });
        if kind == Kind::User {
            fields["schemaExtensions"] = json!([{ "schema": ENTERPRISE_URN, "required": false }]);
        }
        described(base, "ResourceType", &format!("ResourceTypes/{}", kind.name()), fields)
    };
    Kind::ALL.map(describe).into()
}

pub fn schemas(base: &str) -> Vec<Value> {
    let describe = |(urn, name, attributes): (String, &str, Value)| {
        let fields = json!({ "id": urn, "name": name, "description": name, "attributes": attributes });
        described(base, "Schema", &format!("Schemas/{urn}"), fields)
    };
    schema::all().map(describe).into()
}
