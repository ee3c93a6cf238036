//! What load balancers and monitors ask.

use actix_web::HttpResponse;
use annalist_events::{Error, store::Append};
use serde_json::json;

use crate::app::App;

/// An empty append goes through the queue, the head lock and a commit, as a real one would.
async fn check_ready(app: &App) -> Result<(), Error> {
    app.log.catch_up().await?;
    app.directory.sites().await?;
    if app.config.read_only { Ok(()) } else { app.journal.append(Append::default()).await.map(drop) }
}

pub(super) async fn serve(app: &App, path: &str) -> Option<HttpResponse> {
    Some(match path {
        "/health/live" => HttpResponse::Ok().json(json!({ "status": "live" })),
        "/health/ready" => match check_ready(app).await {
            Ok(()) => HttpResponse::Ok().json(json!({ "status": "ready" })),
            Err(error) => {
                tracing::warn!(%error, "not ready");
                HttpResponse::ServiceUnavailable().json(json!({ "status": "unready" }))
            }
        },
        "/metrics" => HttpResponse::Ok()
            .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
            .body(app.metrics.render(app)),
        _ => return None,
    })
}
