//! A vendor's library. It is loaded once in a process, and initialised anew after a failure, since many libraries
//! notice only then that their device is back.

use std::{
    collections::{BTreeMap, HashMap},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    object::ObjectHandle,
    session::Session,
};
use parking_lot::{Mutex, RwLock};

use super::{DeviceError, token::Token, uri::Uri};

/// The least time between two initialisations, so that one missing key cannot keep the others from signing.
const RESTART_PAUSE: Duration = Duration::from_secs(1);
/// How long calls that are under way are waited for. A library must not be finalised during one.
const PATIENCE: Duration = Duration::from_millis(250);

static MODULES: Mutex<BTreeMap<PathBuf, Arc<Module>>> = Mutex::new(BTreeMap::new());

/// A session that is logged in.
pub(super) struct Connection {
    pub session: Session,
    /// The private keys that it has found, by id.
    pub handles: HashMap<Vec<u8>, ObjectHandle>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Stopped,
    Started(Instant),
    /// The process is ending.
    Closed,
}

pub(super) struct Module {
    library: Pkcs11,
    /// Each call holds it for reading.
    state: RwLock<State>,
    idle: Mutex<Vec<(Uri, Connection)>>,
    has_failed: AtomicBool,
}

impl Module {
    pub fn at(path: &Path) -> Result<Arc<Self>, DeviceError> {
        let unusable = |why: String| DeviceError::Settings(format!("{} cannot be loaded: {why}", path.display()));
        // Two links to one library lead to one instance of it.
        let real = path.canonicalize().map_err(|error| unusable(error.to_string()))?;
        let mut modules = MODULES.lock();
        if let Some(module) = modules.get(&real) {
            return Ok(module.clone());
        }
        let library = Pkcs11::new(&real).map_err(|error| unusable(error.to_string()))?;
        let (state, idle, has_failed) = (RwLock::new(State::Stopped), Mutex::default(), AtomicBool::new(false));
        Ok(modules.entry(real).or_insert(Arc::new(Self { library, state, idle, has_failed })).clone())
    }

    fn needs_start(&self, state: State) -> bool {
        match state {
            State::Stopped => true,
            State::Started(at) => self.has_failed.load(Ordering::Relaxed) && at.elapsed() >= RESTART_PAUSE,
            State::Closed => false,
        }
    }

    /// Sessions are closed first, since the library gives their numbers out again.
    fn stop(&self, state: &mut State, next: State) {
        self.idle.lock().clear();
        if matches!(std::mem::replace(state, next), State::Started(_))
            && let Err(error) = self.library.clone().finalize()
        {
            tracing::debug!(error = %DeviceError::from(error), "the PKCS #11 module was not finalised");
        }
    }

    fn start_if_needed(&self) -> Result<(), DeviceError> {
        let seen = *self.state.read();
        if self.needs_start(seen)
            && let Some(mut state) = self.state.try_write_for(PATIENCE)
            && self.needs_start(*state)
        {
            self.stop(&mut state, State::Stopped);
            self.library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))?;
            self.has_failed.store(false, Ordering::Relaxed);
            *state = State::Started(Instant::now());
        }
        Ok(())
    }

    /// It blocks for as long as the library does.
    pub fn with_connection<T>(
        &self,
        token: &Token,
        work: impl FnOnce(&mut Connection) -> Result<T, DeviceError>,
    ) -> Result<T, DeviceError> {
        self.start_if_needed()?;
        let state = self.state.read();
        if !matches!(*state, State::Started(_)) {
            return Err(DeviceError::failed("its module is not initialised"));
        }
        let idle = self.idle.lock().extract_if(.., |(uri, _)| *uri == token.uri).next();
        let connected = idle.map_or_else(|| token.connect(&self.library), |(_, connection)| Ok(connection));
        let outcome = connected.and_then(|mut connection| {
            let result = work(&mut connection)?;
            self.idle.lock().push((token.uri.clone(), connection));
            Ok(result)
        });
        if matches!(outcome, Err(DeviceError::Failed(_) | DeviceError::NoKey)) {
            self.has_failed.store(true, Ordering::Relaxed);
        }
        outcome
    }
}

/// For the end of the process: a library that is still in use may crash in its own destructors. One that hangs is left.
pub fn finalize_modules() {
    for module in std::mem::take(&mut *MODULES.lock()).into_values() {
        let (done, waiting) = std::sync::mpsc::channel();
        let finalize = move || {
            module.stop(&mut module.state.write(), State::Closed);
            // The library stays loaded, since threads of its own may still run.
            std::mem::forget(module);
            done.send(())
        };
        if std::thread::Builder::new().spawn(finalize).is_ok() {
            let _ = waiting.recv_timeout(RESTART_PAUSE);
        }
    }
}
