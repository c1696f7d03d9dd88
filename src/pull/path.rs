//! A calibrated tuner with its fixture and its termination, as the device sees them at one frequency.

use crate::correction::Part;
use crate::error::{Error, Result, read_file};
use crate::profiles::bench::Bench;
use crate::profiles::load_pull::TunerProfile;
use drivers::{Destination, Side};
use rf::tuner::{Position, Table};
use rf::units::format;
use rf::{Complex, Matrix2};

/// How near a tuner must come to a wanted reflection.
const TOLERANCE: f64 = 0.005;
/// In Hz, as files round it. Over 10 kHz, even a metre of line turns by a fortieth of a degree.
const SAME_FREQUENCY: f64 = 1e4;

#[derive(Clone)]
pub struct TunedSide {
    pub side: Side,
    table: Table,
    /// With port 1 at the device.
    fixture: Matrix2,
    termination: Complex,
}

/// Where a tuner stands, and what that means at the device.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Setting {
    pub destination: Destination,
    pub reflection: Complex,
    /// Between the device and what lies behind the tuner: a load's power gain, or a source's available gain.
    pub gain_db: f64,
}

fn facing_device(side: Side, s: Matrix2) -> Matrix2 {
    if side == Side::Load { s } else { s.flipped() }
}

impl TunedSide {
    pub fn new(profile: &TunerProfile, bench: &Bench, frequency: f64) -> Result<Self> {
        let (role, side) = (profile.link.role, profile.setup.side);
        let named = profile.calibration.as_ref().ok_or_else(|| {
            Error::input(format!("the {role} has no `calibration`"))
                .at(profile.link.place.clone())
                .help("name a .tun or .tunx file; `fetbench calibrate tuner` measures one")
        })?;
        let (path, refuse) =
            (bench.path_of(named), |why: String| bench.source.error(named.span(), why));
        let bytes = read_file(&path).map_err(|error| error.at(bench.source.place(named.span())))?;
        let bands = rf::tuner::parse(&bytes).map_err(|error| Error::parsing(&path, error))?;
        let band = bands.iter().find(|band| (band.frequency - frequency).abs() <= SAME_FREQUENCY).ok_or_else(|| {
            let known: Vec<String> = bands.iter().map(|band| format(band.frequency, "Hz")).collect();
            refuse(format!("the {role} is not calibrated at {}, only at {}", format(frequency, "Hz"), known.join(", ")))
                .help("its phase turns too fast to interpolate: use one of those, or run `fetbench calibrate tuner`")
        })?;
        let table = Table::new(band).map_err(|why| {
            refuse(format!("the {role}'s calibration cannot be interpolated: {why}"))
        })?;
        if table.counts_inward() != profile.driver.counts_inward {
            let [file, tuner] = [table.counts_inward(), profile.driver.counts_inward]
                .map(|inward| if inward { "is withdrawn" } else { "reflects most" });
            return Err(refuse(format!(
                "this calibration is of another make: its probe {file} at 0, where that of a {} {tuner}",
                profile.driver.name
            )));
        }
        let fixture = profile
            .fixture
            .as_ref()
            .map_or(Ok(Matrix2::THRU), |named| Part::fixture(&bench.path_of(named), frequency))?;
        Ok(Self {
            side,
            table,
            fixture: facing_device(side, fixture),
            termination: profile.termination,
        })
    }

    fn outward(&self, tuner: Matrix2) -> Matrix2 {
        self.fixture.cascaded(facing_device(self.side, tuner))
    }

    fn at(&self, position: Position) -> Setting {
        let tuner = self.table.at(position);
        let whole = self.outward(tuner);
        // Toward the device, a source's power flows from port 2 to port 1.
        let flowing = if self.side == Side::Load {
            whole
        } else {
            Matrix2 { m21: whole.m12, m12: whole.m21, ..whole }
        };
        Setting {
            destination: Destination { position, reflection: facing_device(self.side, tuner).m11 },
            reflection: whole.input_reflection(self.termination),
            gain_db: 10.0 * flowing.power_gain(self.termination).log10(),
        }
    }

    pub fn withdrawn(&self) -> Setting {
        self.at(self.table.withdrawn())
    }

    /// The setting that comes nearest to a reflection at the device.
    pub fn nearest(&self, wanted: Complex) -> Setting {
        self.at(self
            .table
            .nearest(wanted, |tuner| self.outward(tuner).input_reflection(self.termination)))
    }

    /// `None` for a reflection that is out of reach.
    pub fn setting(&self, wanted: Complex) -> Option<Setting> {
        Some(self.nearest(wanted)).filter(|setting| {
            (setting.reflection - wanted).norm() <= TOLERANCE && setting.gain_db.is_finite()
        })
    }
}
