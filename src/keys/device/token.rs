//! Finds the token that a URI names, and opens sessions with it.

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{Arc, OnceLock},
};

use cryptoki::context::Pkcs11;

use super::{
    DeviceError,
    module::{Connection, Module},
    pin,
    uri::Uri,
};

pub(super) struct Token {
    pub uri: Uri,
    refused_pins: Option<PathBuf>,
    module: OnceLock<Arc<Module>>,
}

impl Token {
    pub fn new(uri: Uri, refused_pins: Option<PathBuf>) -> Self {
        Self { uri, refused_pins, module: OnceLock::new() }
    }

    pub fn connect(&self, library: &Pkcs11) -> Result<Connection, DeviceError> {
        // Another token of the same module may be out of order.
        let slots = library.get_slots_with_token()?.into_iter();
        let mut tokens = slots
            .filter_map(|slot| Some((slot, library.get_token_info(slot).ok()?)))
            .filter(|(slot, token)| token.token_initialized() && self.uri.names(*slot, token));
        let (slot, token) =
            tokens.next().ok_or_else(|| DeviceError::failed("no token that fits the URI is present"))?;
        if tokens.next().is_some() {
            return Err(DeviceError::failed("several tokens fit the URI; add the serial of one"));
        }
        let session = library.open_rw_session(slot)?;
        pin::log_in(&session, &token, &self.uri.pin_file, self.refused_pins.as_deref())?;
        Ok(Connection { session, handles: HashMap::new() })
    }

    /// It blocks for as long as the device does.
    pub fn with_connection<T>(
        &self,
        work: impl FnOnce(&mut Connection) -> Result<T, DeviceError>,
    ) -> Result<T, DeviceError> {
        let module = match self.module.get() {
            Some(module) => module,
            None => Module::at(&self.uri.module).map(|module| self.module.get_or_init(|| module))?,
        };
        module.with_connection(self, work)
    }
}
