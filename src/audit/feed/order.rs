//! A checked request: what to read, from where, in which direction and for how long.

use std::ops::Range;

use super::{
    filter::Filter,
    source::Source,
    wire::{ReadOptions, StreamIdentifier},
};
use crate::directory::Problem;

const MAX_NAME_BYTES: usize = 512;
/// KurrentDB fills such streams with links, if it is told to. A subscription to one would wait here for ever.
const PROJECTED: [&str; 3] = ["$ce-", "$et-", "$bc-"];

#[derive(Clone, Copy)]
pub enum Start {
    Beginning,
    At(u64),
    End,
}

#[derive(Clone, Copy)]
pub enum Extent {
    Forwards { count: u64 },
    Backwards { count: u64 },
    Subscription,
}

pub struct Order {
    pub source: Source,
    pub start: Start,
    pub extent: Extent,
    pub filter: Option<Filter>,
    pub wants_structured_ids: bool,
}

fn stream(identifier: Option<StreamIdentifier>) -> Result<Source, Problem> {
    let name = String::from_utf8(identifier.unwrap_or_default().name).unwrap_or_default();
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) || name.contains('\0') {
        return Err(Problem::invalid(format_args!("a stream's name is 1 to {MAX_NAME_BYTES} bytes of text")));
    }
    if name == "$all" || PROJECTED.iter().any(|prefix| name.starts_with(prefix)) {
        return Err(Problem::invalid("this is not served as a stream; read or subscribe to all events, with a filter"));
    }
    Ok(Source::Stream(name.as_str().into()))
}

impl Order {
    /// It comes first, so that no filter is compiled for someone who may not read.
    pub fn source(options: &ReadOptions) -> Result<Source, Problem> {
        match (&options.stream, &options.all) {
            (Some(_), None) if options.filter.is_some() => Err(Problem::invalid("only $all takes a filter")),
            (Some(of), None) => stream(of.stream.clone()),
            (None, Some(_)) => Ok(Source::All),
            _ => Err(Problem::invalid("name either a stream or $all")),
        }
    }

    pub fn new(source: Source, options: ReadOptions) -> Result<Self, Problem> {
        let all = options.all.unwrap_or_default();
        let (key, end) = match options.stream {
            Some(of) => (of.revision, of.end),
            None => (all.position.map(|position| position.commit), all.end),
        };
        let start = match (key, end) {
            (_, Some(_)) | (Some(u64::MAX), _) => Start::End,
            (Some(key), None) => Start::At(key),
            (None, None) => Start::Beginning,
        };
        let extent = match (options.count, options.subscription, options.is_backwards) {
            (Some(count), None, false) => Extent::Forwards { count },
            (Some(count), None, true) => Extent::Backwards { count },
            (None, Some(_), false) => Extent::Subscription,
            (None, Some(_), true) => return Err(Problem::invalid("a subscription runs only forwards")),
            _ => return Err(Problem::invalid("ask for either a count of events or a subscription")),
        };
        let wants_structured_ids = options.uuid.is_some_and(|uuid| uuid.structured.is_some());
        Ok(Self { source, start, extent, filter: options.filter.map(Filter::new).transpose()?, wants_structured_ids })
    }

    /// Which of the keys that exist are asked for. A read includes its start, except backwards in `$all`, and a
    /// subscription does not. The range is empty, with its start kept, if that lies ahead.
    pub fn keys(&self, existing: Range<u64>) -> Range<u64> {
        let at = match (self.start, self.extent, &self.source) {
            (Start::End, ..) => existing.end,
            (Start::Beginning, Extent::Backwards { .. }, Source::Stream(_)) => 1,
            (Start::Beginning, ..) => existing.start,
            (Start::At(key), Extent::Forwards { .. }, _) | (Start::At(key), Extent::Backwards { .. }, Source::All) => {
                key
            }
            (Start::At(key), ..) => key + 1,
        };
        match self.extent {
            Extent::Backwards { .. } => existing.start..at.min(existing.end),
            Extent::Forwards { .. } | Extent::Subscription => at.max(existing.start)..existing.end,
        }
    }
}
