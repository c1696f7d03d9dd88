//! A waveform generator with an oscilloscope on the device: as a function generator, and as a pulser.

pub(crate) mod generator;
pub(crate) mod pulser;
mod scope;
mod scope_dialects;

use crate::DriverError;
use crate::tables::wave_source::WaveSource;
use scope::Scope;

/// The highest voltage of either sign into 50 Ω.
pub(crate) const REACH: f64 = 5.0;

/// The oscilloscope has an address of its own, which the caller's message would not name.
fn of_scope(cause: DriverError) -> DriverError {
    match cause.is_transient() {
        true => DriverError::Link {
            command: "its oscilloscope".into(),
            source: std::io::Error::other(cause.to_string()),
        },
        false => DriverError::Unable(format!("has an oscilloscope that {cause}")),
    }
}

async fn identify_both(source: &mut WaveSource, scope: &mut Scope) -> Result<String, DriverError> {
    Ok(format!("{}; {}", source.0.identify().await?, scope.identify().await.map_err(of_scope)?))
}
