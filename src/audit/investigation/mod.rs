//! Replaying an incident: state as of a moment, traces and containment.
//!
//! Nothing here records that the trail was read. That is the caller's to do, who knows who is asking.

mod containment;
mod diff;
mod exposure;
mod moment;
mod replay;
mod scene;
mod signature;
mod target;
mod trace;
pub(crate) mod walk;

pub use containment::{Containment, contain, release};
pub use diff::{Author, Diff, diff, flatten};
pub use exposure::Exposure;
pub use moment::Moment;
pub use replay::show;
pub use signature::{Verdict, holders, verify_login};
pub use target::{Kind, Target};
pub use trace::{Question, Trace, trace};
