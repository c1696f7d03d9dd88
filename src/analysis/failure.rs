//! Why a fit has given nothing, in the user's terms.

use crate::error::Error;
use modeling::model_fit::FitError;
use modeling::signal::NoSignal;
use modeling::small_signal::{ExtractionError, Options};

pub(super) enum Failure {
    /// The data is only noise. That is no error, but a result whose figures are all undetermined.
    NoSignal(NoSignal),
    Error(Error),
}

pub(super) type Fitted<T> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<FitError> for Failure {
    fn from(cause: FitError) -> Self {
        let error = Error::input(cause.to_string());
        match cause {
            FitError::NoSignal(cause) => Self::NoSignal(cause),
            FitError::Implausible(why) if why.contains("currents") && why.contains("in mA") => {
                error.help("if so, add --current-unit mA").into()
            }
            _ => error.into(),
        }
    }
}

impl Failure {
    /// Of a fit that includes S-parameters in `band`. `warnings` are those of its inputs.
    pub(super) fn with_band(cause: FitError, band: &Options, warnings: &[String]) -> Self {
        match cause {
            FitError::SmallSignal(cause) => explain(cause, band, warnings).into(),
            cause => cause.into(),
        }
    }

    /// For a fit that only follows another, and has no result of its own to leave undetermined.
    pub(super) fn into_error(self) -> Error {
        match self {
            Self::NoSignal(cause) => Error::input(cause.to_string()),
            Self::Error(error) => error,
        }
    }
}

pub(super) fn explain(cause: ExtractionError, options: &Options, warnings: &[String]) -> Error {
    let error = Error::input(cause.to_string());
    match cause {
        ExtractionError::PortsReversed if options.swap_ports => {
            Error::input("with --swap-ports, the ports look reversed").help("leave it out")
        }
        ExtractionError::PortsReversed => {
            error.help("if that is how it was measured, add --swap-ports")
        }
        ExtractionError::TooFewFrequencies { .. } => {
            error.help("check fmin and fmax, and the frequency unit in the files")
        }
        ExtractionError::MissingExtrinsics(_) => error.help(
            "add cold-FET data (pinched off and with the channel open); or fit them to the hot \
             biases with --hot-only; or give them: --extrinsics FILE, or --fix Rg=1.2ohm,Lg=50pH,…; if all of it is cold, add --cold",
        ),
        _ => warnings.first().into_iter().fold(error, Error::help),
    }
}
