//! What a browser is to do next.

use std::{borrow::Cow, sync::Arc};

use annalist_projections::{
    State,
    client::{Client, ClientSettings},
};
use serde_json::Value;

pub enum Step {
    Redirect(String),
    Show(Page),
    /// JSON, for a script of one of our own pages. Null is no content.
    Data(Value),
}

pub enum Application {
    Client(Arc<State<Client>>),
    /// One of the server's own, by its name.
    Own(String),
}

impl Application {
    pub fn name(&self) -> &str {
        match self {
            Self::Client(client) => client.settings.name(),
            Self::Own(name) => name,
        }
    }
}

pub struct Page {
    /// A template of `web/templates`, without its extension.
    pub template: Cow<'static, str>,
    pub status: u16,
    pub values: Value,
    /// The application that the page speaks of.
    pub application: Option<Application>,
    pub ui_locales: Option<String>,
}

impl Page {
    pub fn client(&self) -> Option<&ClientSettings> {
        match self.application.as_ref()? {
            Application::Client(client) => Some(&client.settings),
            Application::Own(_) => None,
        }
    }

    pub fn new(template: &'static str, values: Value) -> Self {
        Self { template: template.into(), status: 200, values, application: None, ui_locales: None }
    }
}

/// Adds parameters to a URI whose own query must stay exactly as it is.
pub fn with_parameters<'a>(uri: &str, separator: char, pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    // A space becomes %20, which every decoder reads alike; a + in a fragment is often left as it is.
    let encoded = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish().replace('+', "%20");
    match separator {
        _ if encoded.is_empty() => uri.to_owned(),
        '?' if uri.ends_with('?') => format!("{uri}{encoded}"),
        '?' if uri.contains('?') => format!("{uri}&{encoded}"),
        _ => format!("{uri}{separator}{encoded}"),
    }
}
