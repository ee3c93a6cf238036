//! SCIM's filters (RFC 7644 §3.4.2.2), over JSON. An error says what is wrong with one.

use std::{iter::Peekable, vec};

use serde_json::Value;

const MAX_TOKENS: usize = 400;
const MAX_DEPTH: usize = 16;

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

/// What a name in a filter stands for.
pub struct Field {
    /// With dots, as documents spell it.
    pub path: String,
    pub ignores_case: bool,
    /// Square brackets can choose among its elements.
    pub is_list: bool,
}

/// Gives the field that was typed, or why there is none.
pub type Fields<'a> = &'a dyn Fn(&str) -> Result<Field, String>;

pub struct Comparison {
    /// From the top of the document, within square brackets too.
    pub path: String,
    ignores_case: bool,
    pub value: String,
    operator: &'static str,
    test: Test,
}

pub enum Filter {
    Compare(Comparison),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
    /// One element of the list at this path matches.
    Within(String, Box<Self>),
}

impl Comparison {
    pub fn is_equality(&self) -> bool {
        matches!(self.operator, "eq" | "ne")
    }

    /// `value` is what is left of an entry at `path`. Of a list, any element will do.
    fn holds_in(&self, value: &Value, path: &str) -> bool {
        match value {
            Value::Array(items) => items.iter().any(|item| self.holds_in(item, path)),
            Value::Object(members) if path.is_empty() => {
                if self.operator == "pr" {
                    !members.is_empty()
                } else {
                    members.get("value").is_some_and(|value| self.holds_in(value, ""))
                }
            }
            Value::Object(members) => {
                let (name, rest) = path.split_once('.').unwrap_or((path, ""));
                members.get(name).is_some_and(|member| self.holds_in(member, rest))
            }
            Value::Null => false,
            Value::String(text) if self.ignores_case => {
                path.is_empty() && (self.test)(&text.to_lowercase(), &self.value.to_lowercase())
            }
            Value::String(text) => path.is_empty() && (self.test)(text, &self.value),
            other => path.is_empty() && (self.test)(&other.to_string(), &self.value),
        }
    }
}

impl Filter {
    pub fn parse(text: &str, fields: Fields<'_>) -> Result<Self, String> {
        let mut parser = Parser(tokens(text)?.into_iter().peekable(), fields, String::new());
        let filter = parser.any(0)?;
        parser.0.next().map_or(Ok(filter), |_| Err("join comparisons with `and` or `or`".to_owned()))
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
            Self::Within(..) => None,
        }
    }

    pub fn matches(&self, document: &Value) -> bool {
        match self {
            Self::Compare(it) => it.holds_in(document, &it.path),
            Self::Not(inner) => !inner.matches(document),
            Self::All(parts) => parts.iter().all(|part| part.matches(document)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(document)),
            Self::Within(list, inner) => {
                document[list].as_array().into_iter().flatten().any(|it| inner.chooses(list, it))
            }
        }
    }

    /// Whether it holds of one element of a list.
    pub fn chooses(&self, list: &str, element: &Value) -> bool {
        self.matches(&Value::from_iter([(list, element.clone())]))
    }

    /// Whether a document that has this value at this path can match.
    pub fn admits(&self, path: &str, value: &str) -> bool {
        self.judge(&|it| (it.path == path).then(|| (it.test)(value, &it.value))) != Some(false)
    }

    /// The values of which every match has one at this path, if the filter limits them.
    pub fn choices(&self, path: &str) -> Option<Vec<&str>> {
        match self {
            Self::Any(parts) => {
                parts.iter().map(|part| part.choices(path)).collect::<Option<Vec<_>>>().map(|all| all.concat())
            }
            Self::All(parts) => parts.iter().find_map(|part| part.choices(path)),
            Self::Within(_, inner) => inner.choices(path),
            Self::Compare(_) | Self::Not(_) => self.fixes(path).map(|value| vec![value]),
        }
    }

    /// The value that every match has at this path, if the filter fixes one.
    pub fn fixes(&self, path: &str) -> Option<&str> {
        match self {
            Self::Compare(it) => (it.operator == "eq" && it.path == path).then_some(it.value.as_str()),
            Self::All(parts) => parts.iter().find_map(|part| part.fixes(path)),
            Self::Within(_, inner) => inner.fixes(path),
            Self::Not(_) | Self::Any(_) => None,
        }
    }

    pub fn comparisons(&self) -> Vec<&Comparison> {
        match self {
            Self::Compare(comparison) => vec![comparison],
            Self::Not(inner) | Self::Within(_, inner) => inner.comparisons(),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::comparisons).collect(),
        }
    }
}

enum Token<'a> {
    /// A parenthesis too.
    Word(&'a str),
    Quoted(String),
}

fn tokens(text: &str) -> Result<Vec<Token<'_>>, String> {
    let (mut found, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        if found.len() == MAX_TOKENS {
            return Err(format!("a filter may have {MAX_TOKENS} words"));
        }
        let length = if rest.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
            let string = strings.next().and_then(Result::ok);
            found.push(Token::Quoted(string.ok_or_else(|| "a quoted value is not closed".to_owned())?));
            strings.byte_offset()
        } else {
            let length = rest.find(|c: char| c.is_whitespace() || "()[]\"".contains(c)).unwrap_or(rest.len()).max(1);
            found.push(Token::Word(&rest[..length]));
            length
        };
        rest = rest[length..].trim_start();
    }
    Ok(found)
}

/// A filter's text with each of its values, whole, as `shown` gives it.
pub fn with_values(text: &str, shown: impl Fn(&str) -> String) -> Result<String, String> {
    let spelt = |token: &Token<'_>| match token {
        Token::Quoted(value) => Value::from(shown(value)).to_string(),
        Token::Word(word) if word.parse::<i64>().is_ok() => shown(word),
        Token::Word(word) => (*word).to_owned(),
    };
    Ok(tokens(text)?.iter().map(spelt).collect::<Vec<_>>().join(" "))
}

/// With what stands before each name: the list's own, within square brackets.
struct Parser<'a>(Peekable<vec::IntoIter<Token<'a>>>, Fields<'a>, String);

impl Parser<'_> {
    fn takes(&mut self, word: &str) -> bool {
        self.0.next_if(|token| matches!(token, Token::Word(next) if next.eq_ignore_ascii_case(word))).is_some()
    }

    fn any(&mut self, depth: usize) -> Result<Filter, String> {
        let mut parts = vec![self.all(depth)?];
        while self.takes("or") {
            parts.push(self.all(depth)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Filter::Any(parts) })
    }

    fn all(&mut self, depth: usize) -> Result<Filter, String> {
        let mut parts = vec![self.one(depth)?];
        while self.takes("and") {
            parts.push(self.one(depth)?);
        }
        Ok(Filter::All(parts))
    }

    fn one(&mut self, depth: usize) -> Result<Filter, String> {
        if depth > MAX_DEPTH {
            return Err(format!("a filter may nest {MAX_DEPTH} deep"));
        }
        if self.takes("not") {
            return Ok(Filter::Not(self.one(depth + 1)?.into()));
        }
        if !self.takes("(") {
            return self.comparison(depth);
        }
        let inner = self.any(depth + 1)?;
        if self.takes(")") { Ok(inner) } else { Err("a parenthesis is not closed".to_owned()) }
    }

    fn comparison(&mut self, depth: usize) -> Result<Filter, String> {
        let Some(Token::Word(typed)) = self.0.next() else {
            return Err("a field is missing".to_owned());
        };
        let field = self.1(&format!("{}{typed}", self.2))?;
        if !(field.is_list && self.takes("[")) {
            return self.compare(field);
        }
        self.2 = format!("{typed}.");
        let mut parts = vec![self.any(depth + 1)?];
        self.2.clear();
        if !self.takes("]") {
            return Err("a square bracket is not closed".into());
        }
        // Entra writes `emails[type eq "work"].value eq "…"`.
        if let Some(Token::Word(part)) =
            self.0.next_if(|next| matches!(next, Token::Word(word) if word.starts_with('.')))
        {
            let field = self.1(&format!("{typed}{part}"))?;
            parts.push(self.compare(field)?);
        }
        Ok(Filter::Within(field.path, Filter::All(parts).into()))
    }

    fn compare(&mut self, Field { path, ignores_case, .. }: Field) -> Result<Filter, String> {
        let Some((operator, test)) = OPERATORS.into_iter().find(|(name, _)| self.takes(name)) else {
            let names = OPERATORS.map(|(name, _)| name).join(", ");
            return Err(format!("{path} must be followed by one of {names}"));
        };
        let value = match if operator == "pr" { Some(Token::Quoted(String::new())) } else { self.0.next() } {
            Some(Token::Quoted(text)) => text,
            Some(Token::Word(word)) if word.parse::<bool>().is_ok() || word.parse::<i64>().is_ok() => word.to_owned(),
            _ => {
                return Err(format!("{path} {operator} needs a value in double quotes"));
            }
        };
        let compare = Filter::Compare(Comparison { path, ignores_case, value, operator, test });
        Ok(if operator == "ne" { Filter::Not(compare.into()) } else { compare })
    }
}
