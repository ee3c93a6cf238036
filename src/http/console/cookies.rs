//! The console's two cookies, which no realm shares.

use actix_web::{
    HttpResponse,
    http::header::{self, HeaderValue},
};

use super::options::Address;
use crate::http::{Request, browser};

#[derive(Clone, Copy)]
pub(super) enum Cookie {
    Visit,
    /// Ties a sign-in to the browser that began it.
    SignIn,
}

impl Cookie {
    /// A realm's cookies start with `annalist_`, so no realm's name can make one of these.
    fn name(self, address: &Address) -> String {
        let purpose = match self {
            Self::Visit => "visit",
            Self::SignIn => "sign-in",
        };
        format!("{}annalist-console-{purpose}", if address.is_https { "__Host-" } else { "" })
    }

    pub fn read<'a>(self, address: &Address, request: &Request<'a>) -> Option<&'a str> {
        browser::cookie(request, &self.name(address))
    }

    /// An empty value removes it. The page needs no cookie, so a link in a ticket works in spite of `Strict`.
    pub fn set(self, address: &Address, response: &mut HttpResponse, value: &str) {
        let attributes = [
            if address.is_https { "; Secure" } else { "" },
            if matches!(self, Self::Visit) { "; SameSite=Strict" } else { "; SameSite=Lax" },
            if value.is_empty() { "; Max-Age=0" } else { "" },
        ];
        let line = format!("{}={value}; Path=/; HttpOnly{}", self.name(address), attributes.concat());
        if let Ok(line) = HeaderValue::try_from(line) {
            response.headers_mut().append(header::SET_COOKIE, line);
        }
    }
}
