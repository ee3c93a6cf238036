//! Routes for accounts. Reading one, now or in the past, is with the investigator's routes.

use actix_web::HttpResponse;

use super::{Answer, Call, Route};
use crate::admin::users;

pub(super) const ROUTES: &[Route] = &[
    route!(POST "/realms/{realm}/users", Administer, "Create a user", create),
    route!(PATCH "/realms/{realm}/users/{user}", Administer, "Change a user by a JSON merge patch", change),
    route!(DELETE "/realms/{realm}/users/{user}", Administer, "Remove a user; their history stays", delete),
];

async fn create(call: Call) -> Answer {
    let user = users::save(&call.app, &*call.site().await?, &call.envelope, None, call.object()?).await?;
    Ok(HttpResponse::Created().json(users::view(&user)))
}

async fn change(call: Call) -> Answer {
    let (site, id) = (call.site().await?, call.user().await?.id);
    let user = users::save(&call.app, &site, &call.envelope, Some(id), call.object()?).await?;
    call.reply(&users::view(&user))
}

async fn delete(call: Call) -> Answer {
    users::delete(&call.app, &call.envelope, call.user().await?.id).await?;
    Ok(HttpResponse::NoContent().finish())
}
