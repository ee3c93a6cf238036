//! A filter on `$all`: prefixes or a regular expression, for the stream's name or the event's type.

use fancy_regex::{Regex, RegexBuilder};

use super::wire::{Expression, FilterOptions};
use crate::admin::Problem;

const MAX_BYTES: usize = 4096;
const MAX_PREFIXES: usize = 256;
const MAX_COMPILED_BYTES: usize = 512 * 1024;
const MAX_BACKTRACKS: usize = 10_000;
const DEFAULT_WINDOW: u32 = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Field {
    Stream,
    Type,
}

enum Pattern {
    Prefixes(Vec<String>),
    Exactly(String),
    /// It must know lookahead, which the Python client's default filter uses.
    Regex(Box<Regex>),
}

pub(super) struct Filter {
    pub field: Field,
    pattern: Pattern,
    /// How many events a subscription examines between checkpoints.
    pub checkpoint_every: u64,
}

fn compile(text: &str) -> Result<Pattern, Problem> {
    let mut builder = RegexBuilder::new(text);
    builder.backtrack_limit(MAX_BACKTRACKS);
    builder.delegate_size_limit(MAX_COMPILED_BYTES).delegate_dfa_size_limit(MAX_COMPILED_BYTES);
    let unusable = |error| Problem::invalid(format_args!("the filter's regular expression cannot be used: {error}"));
    builder.build().map(|regex| Pattern::Regex(regex.into())).map_err(unusable)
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
            _ => (field, compile(&regex)?),
        };
        let factors = [options.window.unwrap_or(DEFAULT_WINDOW), options.checkpoint_multiplier];
        Ok(Self { field, pattern, checkpoint_every: factors.map(|factor| u64::from(factor.max(1))).iter().product() })
    }

    pub fn matches(&self, text: &str) -> Result<bool, Problem> {
        match &self.pattern {
            Pattern::Prefixes(prefixes) => Ok(prefixes.iter().any(|prefix| text.starts_with(prefix))),
            Pattern::Exactly(wanted) => Ok(text == wanted),
            Pattern::Regex(regex) => regex.is_match(text).map_err(|_| {
                Problem::invalid(format_args!("the filter's regular expression backtracks over {MAX_BACKTRACKS} times"))
            }),
        }
    }

    /// As the record of the read has it: a parameter and its value.
    pub fn describe(&self) -> (&'static str, String) {
        match (self.field, &self.pattern) {
            (Field::Stream, Pattern::Prefixes(prefixes)) => ("stream_prefix", prefixes.join(",")),
            (Field::Type, Pattern::Prefixes(prefixes)) => ("type_prefix", prefixes.join(",")),
            (Field::Stream, Pattern::Regex(regex)) => ("stream_regex", regex.as_str().to_owned()),
            (Field::Type, Pattern::Regex(regex)) => ("type_regex", regex.as_str().to_owned()),
            (_, Pattern::Exactly(kind)) => ("type", kind.clone()),
        }
    }
}
