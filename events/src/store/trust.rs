//! Whether the log may be issued from: not after a failed verification, until an operator has recorded a decision.

use std::sync::atomic::Ordering::SeqCst;

use super::{Access, Log};
use crate::{
    Error, Event, Stream,
    store::verify::Fault,
    system::{self, FAILED, RESUMED, SystemEvent},
};

const PAGE: u64 = 1000;

/// What the stream of failures and decisions comes to.
#[derive(Default)]
pub struct Standing {
    /// A failure has had no decision yet.
    pub is_stopped: bool,
    /// The faults that the last decision chose to live with.
    pub accepted: Vec<Fault>,
}

/// Whether an event stops issuing, resumes it, or says nothing.
pub(super) fn stops_issuing(stream: &Stream, kind: &str) -> Option<bool> {
    ([FAILED, RESUMED].contains(&kind) && *stream == system::verification()).then_some(kind == FAILED)
}

impl Log {
    pub async fn standing(&self) -> Result<Standing, Error> {
        let (mut standing, mut revision) = (Standing::default(), 0);
        loop {
            let rows = self.read_stream(&system::verification(), revision, PAGE).await?;
            let is_last = (rows.len() as u64) < PAGE;
            for recorded in self.decode(rows, Access::Activity).await? {
                match recorded.event {
                    Event::System(SystemEvent::IssuingResumed { accepted, .. }) => {
                        standing = Standing { is_stopped: false, accepted };
                    }
                    _ => standing.is_stopped = true,
                }
            }
            if is_last {
                return Ok(standing);
            }
            revision += PAGE;
        }
    }

    /// Stops this node at once, whether or not the failure can be recorded for the others.
    pub fn stop_issuing(&self) {
        self.0.is_stopped.store(true, SeqCst);
    }

    pub(super) fn note_standing(&self, is_stopped: Option<bool>) {
        if let Some(is_stopped) = is_stopped {
            self.0.is_stopped.store(is_stopped, SeqCst);
        }
    }

    pub fn check_may_issue(&self) -> Result<(), Error> {
        match self.0.is_stopped.load(SeqCst) {
            true => Err(Error::Tampered("a verification failed, and `annalist resume` has not been run since".into())),
            false => Ok(()),
        }
    }
}
