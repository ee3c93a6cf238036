//! Where work runs: an actix system, and background tasks that end when the node stops.

use annalist_events::store::Log;
use tokio::task::JoinHandle;

/// Runs a future in a new actix system. What is left over is dropped with the runtime still at hand, because a pooled
/// connection that is dropped without one panics.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let system = actix::System::new();
    let runtime = system.runtime().tokio_runtime().handle().clone();
    let output = system.block_on(future);
    let _at_hand = runtime.enter();
    drop(system);
    output
}

#[derive(Default)]
pub struct Tasks(Vec<JoinHandle<()>>);

impl Tasks {
    /// For what every node does.
    pub fn spawn(&mut self, task: impl Future<Output = ()> + 'static) {
        self.0.push(actix::spawn(task));
    }

    /// For what one node does at a time. The future is dropped when the duty passes on, and made anew if it comes back.
    pub fn duty<F: Future<Output = ()> + 'static>(
        &mut self,
        log: &Log,
        name: &'static str,
        work: impl Fn() -> F + 'static,
    ) {
        let log = log.clone();
        self.spawn(async move { log.on_duty(name, work).await });
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        self.0.iter().for_each(JoinHandle::abort);
    }
}
