//! The System Log's `filter`: SCIM's expressions (RFC 7644 §3.4.2.2), without square brackets.

use std::{iter::Peekable, vec};

use serde_json::Value;

use crate::{
    domain::suggestion,
    vendors::okta::error::{Code, Error},
};

const MAX_TOKENS: usize = 400;
const MAX_DEPTH: usize = 16;

pub(super) const EVENT_TYPE: &str = "eventType";
/// Any member of it can be named.
const DEBUG_DATA: &str = "debugContext.debugData.";
const FIELDS: &str = "uuid eventType legacyEventType displayMessage version severity outcome.result outcome.reason \
    actor.id actor.type actor.alternateId actor.displayName target.id target.type target.alternateId \
    target.displayName client.id client.ipAddress client.device client.zone client.userAgent.rawUserAgent \
    client.userAgent.os client.userAgent.browser client.geographicalContext.city client.geographicalContext.state \
    client.geographicalContext.country client.geographicalContext.postalCode request.ipChain.ip \
    request.ipChain.version request.ipChain.source transaction.id transaction.type \
    authenticationContext.externalSessionId authenticationContext.authenticationStep \
    authenticationContext.authenticationProvider authenticationContext.credentialProvider \
    authenticationContext.credentialType authenticationContext.interface securityContext.asNumber \
    securityContext.asOrg securityContext.isp securityContext.domain securityContext.isProxy";

/// Holds of a value that was found, and the one in the filter.
type Test = fn(&str, &str) -> bool;

const OPERATORS: [(&str, Test); 10] = [
    ("eq", |found, wanted| found == wanted),
    ("ne", |found, wanted| found == wanted),
    ("co", |found, wanted| found.contains(wanted)),
    ("sw", |found, wanted| found.starts_with(wanted)),
    ("ew", |found, wanted| found.ends_with(wanted)),
    ("gt", |found, wanted| found > wanted),
    ("ge", |found, wanted| found >= wanted),
    ("lt", |found, wanted| found < wanted),
    ("le", |found, wanted| found <= wanted),
    ("pr", |found, _| !found.is_empty()),
];

pub struct Comparison {
    pub path: String,
    pub value: String,
    operator: &'static str,
    test: Test,
}

pub enum Filter {
    Compare(Comparison),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl Comparison {
    /// `value` is what is left of an entry at `path`. Of a list, any element will do.
    fn holds_in(&self, value: &Value, path: &str) -> bool {
        match value {
            Value::Array(items) => items.iter().any(|item| self.holds_in(item, path)),
            Value::Object(members) => {
                let (name, rest) = path.split_once('.').unwrap_or((path, ""));
                members.get(name).is_some_and(|member| self.holds_in(member, rest))
            }
            Value::Null => false,
            Value::String(text) => path.is_empty() && (self.test)(text, &self.value),
            other => path.is_empty() && (self.test)(&other.to_string(), &self.value),
        }
    }
}

impl Filter {
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut parser = Parser(tokens(text)?.into_iter().peekable());
        let filter = parser.any(0)?;
        parser.0.next().map_or(Ok(filter), |_| Err(Code::InvalidFilter.because("join comparisons with `and` or `or`")))
    }

    /// The outcome, given that of each comparison. `None` stands for one that is not known.
    fn judge(&self, known: &impl Fn(&Comparison) -> Option<bool>) -> Option<bool> {
        let joined = |parts: &[Self], decisive: bool| {
            let outcomes: Vec<_> = parts.iter().map(|part| part.judge(known)).collect();
            match outcomes.contains(&Some(decisive)) {
                true => Some(decisive),
                false => (!outcomes.contains(&None)).then_some(!decisive),
            }
        };
        match self {
            Self::Compare(comparison) => known(comparison),
            Self::Not(inner) => inner.judge(known).map(|holds| !holds),
            Self::All(parts) => joined(parts, false),
            Self::Any(parts) => joined(parts, true),
        }
    }

    pub fn matches(&self, entry: &Value) -> bool {
        self.judge(&|it| Some(it.holds_in(entry, &it.path))) == Some(true)
    }

    /// Whether an entry of this type can match.
    pub fn admits_type(&self, event_type: &str) -> bool {
        self.judge(&|it| (it.path == EVENT_TYPE).then(|| (it.test)(event_type, &it.value))) != Some(false)
    }

    /// The value that every match has at this path, if the filter fixes one.
    pub fn fixes(&self, path: &str) -> Option<&str> {
        match self {
            Self::Compare(it) => (it.operator == "eq" && it.path == path).then_some(it.value.as_str()),
            Self::All(parts) => parts.iter().find_map(|part| part.fixes(path)),
            Self::Not(_) | Self::Any(_) => None,
        }
    }

    pub fn comparisons(&self) -> Vec<&Comparison> {
        match self {
            Self::Compare(comparison) => vec![comparison],
            Self::Not(inner) => inner.comparisons(),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::comparisons).collect(),
        }
    }
}

enum Token<'a> {
    /// A parenthesis too.
    Word(&'a str),
    Quoted(String),
}

fn tokens(text: &str) -> Result<Vec<Token<'_>>, Error> {
    let (mut found, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        if found.len() == MAX_TOKENS {
            return Err(Code::InvalidFilter.because(format_args!("a filter may have {MAX_TOKENS} words")));
        }
        let length = if rest.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
            let string = strings.next().and_then(Result::ok);
            found.push(Token::Quoted(
                string.ok_or_else(|| Code::InvalidFilter.because("a quoted value is not closed"))?,
            ));
            strings.byte_offset()
        } else {
            let length = rest.find(|c: char| c.is_whitespace() || "()\"".contains(c)).unwrap_or(rest.len()).max(1);
            found.push(Token::Word(&rest[..length]));
            length
        };
        rest = rest[length..].trim_start();
    }
    Ok(found)
}

/// A filter's text with each of its values, whole, as `shown` gives it.
pub fn with_values(text: &str, shown: impl Fn(&str) -> String) -> Result<String, Error> {
    let spelt = |token: &Token<'_>| match token {
        Token::Quoted(value) => Value::from(shown(value)).to_string(),
        Token::Word(word) if word.parse::<i64>().is_ok() => shown(word),
        Token::Word(word) => (*word).to_owned(),
    };
    Ok(tokens(text)?.iter().map(spelt).collect::<Vec<_>>().join(" "))
}

/// The path as entries spell it. Letter case does not count, and `event_type` is `eventType`.
fn field(typed: &str) -> Result<String, Error> {
    let plain = typed.replace('_', "");
    let known = FIELDS.split(' ').find(|field| field.eq_ignore_ascii_case(&plain));
    let is_free = typed.strip_prefix(DEBUG_DATA).is_some_and(|name| !name.is_empty() && !name.contains('['));
    known.or(is_free.then_some(typed)).map(str::to_owned).ok_or_else(|| match typed {
        "published" => Code::InvalidFilter.because("use since and until in place of published"),
        _ => Code::InvalidFilter
            .because(format_args!("there is no field {typed:?}{}", suggestion(typed, FIELDS.split(' ')))),
    })
}

struct Parser<'a>(Peekable<vec::IntoIter<Token<'a>>>);

impl Parser<'_> {
    fn takes(&mut self, word: &str) -> bool {
        self.0.next_if(|token| matches!(token, Token::Word(next) if next.eq_ignore_ascii_case(word))).is_some()
    }

    fn any(&mut self, depth: usize) -> Result<Filter, Error> {
        let mut parts = vec![self.all(depth)?];
        while self.takes("or") {
            parts.push(self.all(depth)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Filter::Any(parts) })
    }

    fn all(&mut self, depth: usize) -> Result<Filter, Error> {
        let mut parts = vec![self.one(depth)?];
        while self.takes("and") {
            parts.push(self.one(depth)?);
        }
        Ok(Filter::All(parts))
    }

    fn one(&mut self, depth: usize) -> Result<Filter, Error> {
        if depth > MAX_DEPTH {
            return Err(Code::InvalidFilter.because(format_args!("a filter may nest {MAX_DEPTH} deep")));
        }
        if self.takes("not") {
            return Ok(Filter::Not(self.one(depth + 1)?.into()));
        }
        if !self.takes("(") {
            return self.comparison();
        }
        let inner = self.any(depth + 1)?;
        if self.takes(")") { Ok(inner) } else { Err(Code::InvalidFilter.because("a parenthesis is not closed")) }
    }

    fn comparison(&mut self) -> Result<Filter, Error> {
        let Some(Token::Word(typed)) = self.0.next() else {
            return Err(Code::InvalidFilter.because("a field is missing"));
        };
        let path = field(typed)?;
        let Some((operator, test)) = OPERATORS.into_iter().find(|(name, _)| self.takes(name)) else {
            let names = OPERATORS.map(|(name, _)| name).join(", ");
            return Err(Code::InvalidFilter.because(format_args!("{path} must be followed by one of {names}")));
        };
        let value = match if operator == "pr" { Some(Token::Quoted(String::new())) } else { self.0.next() } {
            Some(Token::Quoted(text)) => text,
            Some(Token::Word(word)) if word.parse::<bool>().is_ok() || word.parse::<i64>().is_ok() => word.to_owned(),
            _ => {
                return Err(
                    Code::InvalidFilter.because(format_args!("{path} {operator} needs a value in double quotes"))
                );
            }
        };
        let compare = Filter::Compare(Comparison { path, value, operator, test });
        Ok(if operator == "ne" { Filter::Not(compare.into()) } else { compare })
    }
}
