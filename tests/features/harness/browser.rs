//! A browser without JavaScript: a cookie jar, and forms. It follows no redirect.

use std::collections::BTreeMap;

use reqwest::RequestBuilder;

use super::{Reply, http};

#[derive(Clone, Default)]
pub struct Browser {
    pub cookies: BTreeMap<String, String>,
    pub headers: BTreeMap<&'static str, String>,
}

impl Browser {
    pub fn with(mut self, header: &'static str, value: &str) -> Self {
        self.headers.insert(header, value.to_owned());
        self
    }

    pub fn at(self, address: &str) -> Self {
        self.with("x-forwarded-for", address)
    }

    /// So that a form which it sends again is neither a second click nor a reload, and is served anew.
    pub fn move_on(&mut self) -> &mut Self {
        self.cookies.insert("annalist_acme_answer".into(), "another".into());
        self
    }

    pub async fn send(&mut self, mut request: RequestBuilder) -> Reply {
        let cookies: Vec<String> = self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        if !cookies.is_empty() {
            request = request.header("cookie", cookies.join("; "));
        }
        let reply =
            Reply::of(self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value))).await;
        for line in reply.headers.get_all("set-cookie") {
            match line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap() {
                (name, "") => self.cookies.remove(name),
                (name, value) => self.cookies.insert(name.to_owned(), value.to_owned()),
            };
        }
        reply
    }

    pub async fn get(&mut self, url: &str) -> Reply {
        self.send(http().get(url)).await
    }

    /// Posts the page's form, with its hidden fields and these.
    pub async fn submit(&mut self, page: &Reply, fields: &[(&str, &str)]) -> Reply {
        let action = page.select("form", Some("action")).pop().unwrap_or_else(|| panic!("no form: {page:?}"));
        let mut form = page.hidden_fields();
        form.extend(fields.iter().map(|(name, value)| (name.to_string(), value.to_string())));
        self.send(http().post(page.url.join(&action).unwrap()).form(&form)).await
    }

    pub async fn log_in(&mut self, page: &Reply, (username, password): (&str, &str)) -> Reply {
        self.submit(page, &[("username", username), ("password", password)]).await
    }

    /// From a page on: signs in and consents, as far as it is asked to.
    pub async fn finish(&mut self, mut page: Reply, login: (&str, &str)) -> Reply {
        if page.has("input[name=password]") {
            page = self.log_in(&page, login).await;
        }
        if page.has("button[name=decision]") {
            page = self.submit(&page, &[("decision", "allow")]).await;
        }
        page
    }

    pub async fn authorize(&mut self, url: &str, login: (&str, &str)) -> Reply {
        let page = self.get(url).await;
        self.finish(page, login).await
    }
}
