//! A response, read to its end.

use std::collections::HashMap;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use reqwest::{RequestBuilder, header::HeaderMap};
use scraper::{Html, Selector};
use serde_json::Value;
use url::Url;

#[derive(Clone, Debug)]
pub struct Reply {
    pub url: Url,
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    pub async fn of(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (url, status, headers) = (response.url().clone(), response.status().as_u16(), response.headers().clone());
        Self { url, status, headers, text: response.text().await.unwrap() }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {} {}", self.status, self.text))
    }

    /// The JSON of a success.
    #[track_caller]
    pub fn ok(&self) -> Value {
        assert!((200..300).contains(&self.status), "{} {}", self.status, self.text);
        if self.text.is_empty() { Value::Null } else { self.json() }
    }

    /// Asserts an OAuth error, and gives its description.
    #[track_caller]
    pub fn refused(&self, status: u16, error: &str) -> String {
        assert_eq!((self.status, self.json()["error"].as_str()), (status, Some(error)), "{}", self.text);
        self.json()["error_description"].as_str().unwrap().to_owned()
    }

    /// Asserts a problem of the admin API, and gives its detail.
    #[track_caller]
    pub fn problem(&self, status: u16) -> String {
        assert_eq!(
            (self.status, self.header("content-type")),
            (status, Some("application/problem+json")),
            "{}",
            self.text
        );
        self.json()["detail"].as_str().unwrap().to_owned()
    }

    /// The text of each element that fits, or one of its attributes.
    pub fn select(&self, selector: &str, attribute: Option<&str>) -> Vec<String> {
        let (page, selector) = (Html::parse_document(&self.text), Selector::parse(selector).unwrap());
        let read = |element: scraper::ElementRef| match attribute {
            Some(name) => element.attr(name).unwrap_or_default().to_owned(),
            None => element.text().collect::<String>().trim().to_owned(),
        };
        page.select(&selector).map(read).collect()
    }

    pub fn has(&self, selector: &str) -> bool {
        !self.select(selector, None).is_empty()
    }

    pub fn hidden_fields(&self) -> Vec<(String, String)> {
        let [names, values] =
            ["name", "value"].map(|attribute| self.select("form input[type=hidden]", Some(attribute)));
        names.into_iter().zip(values).collect()
    }

    /// What reaches the client: the query or fragment of a redirect, or the fields of a `form_post` page.
    #[track_caller]
    pub fn callback(&self) -> HashMap<String, String> {
        if self.has("#form-post") {
            return self.hidden_fields().into_iter().collect();
        }
        let location = self.header("location").unwrap_or_else(|| panic!("no redirect: {} {}", self.status, self.text));
        let url = Url::parse(location).unwrap();
        url::form_urlencoded::parse(url.fragment().or(url.query()).unwrap_or_default().as_bytes())
            .into_owned()
            .collect()
    }

    /// Asserts an error page that redirects nowhere, and gives its description.
    #[track_caller]
    pub fn error_page(&self, error: &str) -> String {
        assert_eq!((self.status, self.header("location")), (400, None), "{}", self.text);
        assert_eq!(self.select("#error", None), [error]);
        self.select("#description", None).concat()
    }
}

fn part_of(jwt: &str, index: usize) -> Value {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(jwt.split('.').nth(index).unwrap()).unwrap()).unwrap()
}

pub fn header_of(jwt: &str) -> Value {
    part_of(jwt, 0)
}

/// Not verified.
pub fn claims_of(jwt: &str) -> Value {
    part_of(jwt, 1)
}
