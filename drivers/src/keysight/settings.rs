//! Spares an instrument the settings that it has already.

use crate::{DriverError, Scpi};
use std::collections::HashMap;

/// The last value that was accepted for each header.
#[derive(Default)]
pub(super) struct Settings(HashMap<String, String>);

impl Settings {
    pub(super) fn has(&self, header: &str, value: &str) -> bool {
        self.0.get(header).is_some_and(|known| known == value)
    }

    pub(super) async fn set(
        &mut self,
        link: &mut Scpi,
        header: &str,
        value: impl ToString,
    ) -> Result<(), DriverError> {
        let value = value.to_string();
        if !self.has(header, &value) {
            self.0.remove(header);
            link.command(&format!("{header} {value}")).await?;
            self.0.insert(header.into(), value);
        }
        Ok(())
    }

    /// After anything that may have changed the instrument behind our back.
    pub(super) fn forget(&mut self) {
        self.0.clear();
    }
}
