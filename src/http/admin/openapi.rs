//! The OpenAPI document, made from the route table and the types that its handlers read and write.

use std::marker::PhantomData;

use actix_web::HttpResponse;
use annalist_events::admin::Role;
use annalist_projections::{convention::Convention, realm::schema_of_default};
use schemars::{JsonSchema, Schema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};

use super::{
    Answer, Call, Route,
    route::{Body, Shape},
    routes,
};
use crate::{domain::settings::Settings, http::problem::ProblemDocument};

pub(super) const ROUTES: &[Route] = &[route!(GET "/openapi.json", Enter, "Describe this API", serve).for_any_realm()];

/// Describes settings by the fields of their default value.
pub(super) struct Like<T>(PhantomData<T>);

impl<T: Settings> JsonSchema for Like<T> {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        std::any::type_name::<T>().into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        schema_of_default::<T>(generator)
    }
}

fn schema(shape: Shape) -> Value {
    shape(&mut SchemaSettings::draft2020_12().with(|it| it.inline_subschemas = true).into_generator()).to_value()
}

/// A patch names only what changes, so its fields have no defaults.
fn request_body(route: &Route, Body { shape, extras }: Body) -> Value {
    let mut body = schema(shape);
    for (name, kind) in extras {
        body["properties"][name] = json!({ "type": [kind, "null"] });
    }
    // The derived schema of a map leaves out which keys it may have.
    if let Some(conventions) = body.pointer_mut("/properties/conventions") {
        conventions["propertyNames"] = schema(Convention::json_schema);
    }
    if route.method == "PATCH" {
        let fields = body["properties"].as_object_mut().into_iter().flat_map(|fields| fields.values_mut());
        fields.filter_map(Value::as_object_mut).for_each(|field| drop(field.remove("default")));
    }
    json!({ "content": { "application/json": { "schema": body } } })
}

/// An answer may have more fields than its type.
fn success(route: &Route) -> Value {
    let Some(mut item) = route.answer.map(schema) else { return json!({ "description": "Done" }) };
    item.as_object_mut().map(|item| item.remove("additionalProperties"));
    if let Some(name) = route.list {
        let next = json!({ "description": "What to send as `after` for the next page; null on the last" });
        let properties = json!({ name: { "type": "array", "items": item }, "next": next });
        item = json!({ "type": "object", "properties": properties, "required": [name, "next"] });
    }
    json!({ "description": "Done", "content": { "application/json": { "schema": item } } })
}

fn operation(route: &Route) -> Value {
    let parameter = |name: &str, place: &str| {
        let schema = match name {
            "limit" => json!({ "type": "integer", "minimum": 1, "maximum": 1000 }),
            _ => json!({ "type": "string", "minLength": 1 }),
        };
        json!({ "name": name, "in": place, "required": place == "path", "schema": schema })
    };
    let in_query = route.query.iter().copied().flatten().map(|name| parameter(name, "query"));
    let reason = route.right.changes_state().then(|| parameter(super::gate::REASON_HEADER, "header"));
    let in_path = route.parameter_names().map(|name| parameter(name, "path"));
    let parameters: Vec<_> = in_path.chain(in_query).chain(reason).collect();
    let words = route.path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let roles: Vec<_> = Role::ALL.into_iter().filter(|role| route.right.is_held_by(*role)).collect();
    let mut operation = json!({
        "operationId": words.fold(route.method.to_lowercase(), |id, word| format!("{id}_{word}")),
        "summary": route.summary,
        "parameters": parameters,
        "x-roles": roles,
        "responses": { "2XX": success(route), "default": { "$ref": "#/components/responses/Problem" } },
    });
    if let Some(waits) = route.waits {
        operation["x-approval"] = waits.name().into();
    }
    if let Some(body) = route.body {
        operation["requestBody"] = request_body(route, body);
    }
    operation
}

async fn serve(call: Call) -> Answer {
    let mut paths = json!({});
    for route in routes() {
        paths[route.path][route.method.to_lowercase()] = operation(route);
    }
    let problem = json!({ "application/problem+json": { "schema": schema(ProblemDocument::json_schema) } });
    Ok(HttpResponse::Ok().json(json!({
        "openapi": "3.1.0",
        "info": { "title": "Annalist admin API", "version": env!("CARGO_PKG_VERSION") },
        "servers": [{ "url": format!("{}/admin/v1", call.runtime.config.public_url.as_str().trim_end_matches('/')) }],
        "security": [{ "bearer": [] }],
        "paths": paths,
        "components": {
            "securitySchemes": { "bearer": { "type": "http", "scheme": "bearer" } },
            "responses": { "Problem": { "description": "A problem of RFC 9457", "content": problem } },
        },
    })))
}
