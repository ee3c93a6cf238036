//! A filter on `$all`: prefixes or a regular expression, for the stream's name or the event's type.

use regex::{Regex, RegexBuilder};

use super::wire::{Expression, FilterOptions};
use crate::directory::Problem;

const MAX_BYTES: usize = 4096;
const MAX_PREFIXES: usize = 256;
const MAX_COMPILED_BYTES: usize = 512 * 1024;
const DEFAULT_WINDOW: u32 = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Stream,
    Type,
}

enum Pattern {
    Prefixes(Vec<String>),
    Exactly(String),
    Regex {
        /// As the client wrote it.
        text: String,
        regex: Regex,
        excludes: bool,
    },
}

pub struct Filter {
    pub field: Field,
    pattern: Pattern,
    /// How many events a subscription examines between checkpoints.
    pub checkpoint_every: u64,
}

fn build(text: &str) -> Result<Regex, Problem> {
    let built = RegexBuilder::new(text).size_limit(MAX_COMPILED_BYTES).dfa_size_limit(MAX_COMPILED_BYTES).build();
    built.map_err(|error| {
        // The lines before it repeat the expression, which is too long for a gRPC status.
        let error = error.to_string();
        let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        Problem::invalid(format_args!("the filter's regular expression cannot be used: {cause}"))
    })
}

/// The Python client excludes with `^(?!X)`, which is read as "does not start with X". No other lookaround is taken:
/// an engine that knows them bounds neither its memory nor its time as a whole.
fn compile(text: String) -> Result<Pattern, Problem> {
    let (regex, excludes) = match text.strip_prefix("^(?!").and_then(|rest| rest.strip_suffix(')')) {
        // Unless X stands by itself, the last bracket is not the lookahead's.
        Some(excluded) => (build(excluded).and_then(|_| build(&format!("^(?:{excluded})")))?, true),
        None => (build(&text)?, false),
    };
    Ok(Pattern::Regex { text, regex, excludes })
}

/// KurrentDB's indexes of a category and of a type are asked for as a filter with one prefix.
fn index(prefixes: &[String]) -> Option<(Field, Pattern)> {
    let [name] = prefixes else { return None };
    match (name.strip_prefix("$idx-ce-"), name.strip_prefix("$idx-et-")) {
        (Some(category), _) => Some((Field::Stream, Pattern::Prefixes(vec![format!("{category}-")]))),
        (_, kind) => Some((Field::Type, Pattern::Exactly(kind?.to_owned()))),
    }
}

impl Filter {
    pub fn new(options: FilterOptions) -> Result<Self, Problem> {
        let (field, Expression { regex, prefixes }) = match (options.stream, options.event_type) {
            (Some(expression), None) => (Field::Stream, expression),
            (None, Some(expression)) => (Field::Type, expression),
            _ => return Err(Problem::invalid("a filter is on either the stream's name or the event's type")),
        };
        if regex.len() + prefixes.iter().map(String::len).sum::<usize>() > MAX_BYTES || prefixes.len() > MAX_PREFIXES {
            return Err(Problem::invalid(format_args!(
                "a filter may have {MAX_BYTES} bytes and {MAX_PREFIXES} prefixes"
            )));
        }
        let (field, pattern) = match index(&prefixes) {
            Some(index) if field == Field::Stream && regex.is_empty() => index,
            _ if regex.is_empty() && !prefixes.is_empty() => (field, Pattern::Prefixes(prefixes)),
            _ => (field, compile(regex)?),
        };
        let factors = [options.window.unwrap_or(DEFAULT_WINDOW), options.checkpoint_multiplier];
        Ok(Self { field, pattern, checkpoint_every: factors.map(|factor| u64::from(factor.max(1))).iter().product() })
    }

    pub fn matches(&self, text: &str) -> bool {
        match &self.pattern {
            Pattern::Prefixes(prefixes) => prefixes.iter().any(|prefix| text.starts_with(prefix)),
            Pattern::Exactly(wanted) => text == wanted,
            Pattern::Regex { regex, excludes, .. } => regex.is_match(text) != *excludes,
        }
    }

    /// As the record of the read has it: a parameter and its value.
    pub fn describe(&self) -> (&'static str, String) {
        match (self.field, &self.pattern) {
            (Field::Stream, Pattern::Prefixes(prefixes)) => ("stream_prefix", prefixes.join(",")),
            (Field::Type, Pattern::Prefixes(prefixes)) => ("type_prefix", prefixes.join(",")),
            (Field::Stream, Pattern::Regex { text, .. }) => ("stream_regex", text.clone()),
            (Field::Type, Pattern::Regex { text, .. }) => ("type_regex", text.clone()),
            (_, Pattern::Exactly(kind)) => ("type", kind.clone()),
        }
    }
}
