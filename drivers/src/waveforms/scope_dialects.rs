//! The commands of Keysight's InfiniiVision, and of Tektronix's MSO, MDO and DPO.
//!
//! They are from python-ivi, keyoscacquire, tm_devices and public lab code. Unconfirmed: that `:SING` does not
//! block; and for Tektronix, that a record of 10,000 points is on offer, and `*WAI` after `ACQ:STATE RUN`.

use crate::scpi::EVENT_REGISTER;

/// A header, and its value.
pub(super) type Setting = (String, String);

pub(super) struct Dialect {
    pub(super) error_query: &'static str,
    /// For at least so many signed 16-bit points, with the low byte first.
    pub(super) transfer: fn(usize) -> Vec<Setting>,
    /// At a rise of the external input, or else at once.
    pub(super) trigger: fn(bool) -> Vec<Setting>,
    /// Plain samples, or as little noise as so many passes give.
    pub(super) acquisition: fn(Option<u32>) -> Vec<Setting>,
    /// The record's middle after the trigger, and its least length.
    pub(super) time: fn(f64, f64) -> Vec<Setting>,
    /// A channel, its volts for each division, those in the middle, and whether it is AC coupled. The probe's factor and impedance stay.
    pub(super) input: fn(usize, f64, f64, bool) -> Vec<Setting>,
    /// Acquires these channels before the next command.
    pub(super) digitize: fn(&[usize]) -> String,
    /// Without averaging, and with it.
    pub(super) arm: [&'static str; 2],
    /// The query, and its bit.
    pub(super) is_running: (&'static str, u32),
    pub(super) source: &'static str,
    pub(super) preamble: &'static [&'static str],
    /// From the preamble: the points; the step, origin and reference of time; and those of voltage.
    pub(super) scales: fn(&[f64]) -> Option<[f64; 7]>,
    pub(super) data: &'static str,
}

macro_rules! settings {
    ($($header:literal $value:expr),* $(,)?) => { vec![$((format!($header), $value.to_string())),*] };
}

fn coupling(is_ac: bool) -> &'static str {
    if is_ac { "AC" } else { "DC" }
}

pub(super) const DIALECTS: [Dialect; 2] = [
    Dialect {
        error_query: "SYST:ERR?",
        transfer: |points| settings![":WAV:FORM" "WORD", ":WAV:BYT" "LSBF", ":WAV:UNS" "OFF", ":WAV:POIN:MODE" "NORM", ":WAV:POIN" points],
        trigger: |is_external| match is_external {
            true => {
                settings![":TRIG:SOUR" "EXT", ":TRIG:LEV" 1.5, ":TRIG:EDGE:SLOP" "POS", ":TRIG:SWE" "NORM"]
            }
            false => settings![":TRIG:SWE" "AUTO"],
        },
        acquisition: |passes| match passes {
            None => settings![":ACQ:TYPE" "NORM"],
            Some(..=1) => settings![":ACQ:TYPE" "HRES"],
            Some(count) => settings![":ACQ:TYPE" "AVER", ":ACQ:COUN" count],
        },
        time: |middle, length| settings![":TIM:RANG" format!("{length:.6e}"), ":TIM:POS" format!("{middle:.11e}")],
        input: |channel, scale, offset, is_ac| {
            settings![
                ":CHAN{channel}:DISP" 1,
                ":CHAN{channel}:COUP" coupling(is_ac),
                ":CHAN{channel}:SCAL" format!("{scale:.4e}"),
                ":CHAN{channel}:OFFS" format!("{offset:.4e}"),
            ]
        },
        digitize: |channels| {
            format!(
                ":DIG {}",
                Vec::from_iter(channels.iter().map(|channel| format!("CHAN{channel}"))).join(",")
            )
        },
        arm: [":SING", ":DIG CHAN1,CHAN2,CHAN3,CHAN4"],
        is_running: (":OPER:COND?", 8),
        source: ":WAV:SOUR CHAN",
        preamble: &[":WAV:PRE?"],
        scales: |preamble| match *preamble {
            [1.0, _, points, _, a, b, c, d, e, f] => Some([points, a, b, c, d, e, f]),
            _ => None,
        },
        data: ":WAV:DATA?",
    },
    Dialect {
        error_query: EVENT_REGISTER,
        // Its time base has few steps, so a record may be five times as long as was asked for.
        transfer: |_| settings!["HEAD" "OFF", "HOR:RECO" 10_000, "DAT:STAR" 1, "DAT:STOP" 100_000, "DAT:WID" 2, "DAT:ENC" "SRI", "ACQ:STOPA" "SEQ"],
        trigger: |is_external| match is_external {
            true => {
                settings!["TRIG:A:EDGE:SOU" "AUX", "TRIG:A:EDGE:SLO" "RISE", "TRIG:A:MOD" "NORM"]
            }
            false => settings!["TRIG:A:MOD" "AUTO"],
        },
        acquisition: |passes| match passes {
            None => settings!["ACQ:MOD" "SAM"],
            Some(..=1) => settings!["ACQ:MOD" "HIR"],
            Some(count) => settings!["ACQ:MOD" "AVE", "ACQ:NUMAV" count.min(512)],
        },
        time: |middle, length| {
            // Families differ in whether 4 or 5 follows 2.
            let decade = 10f64.powf((length / 10.0).log10().floor());
            let division = [1.0, 2.0]
                .into_iter()
                .find(|digit| 10.0 * digit * decade >= length)
                .unwrap_or(10.0)
                * decade;
            settings!["HOR:SCA" format!("{division:.0e}"), "HOR:DEL:MOD" "ON", "HOR:DEL:TIM" format!("{middle:.11e}")]
        },
        input: |channel, scale, offset, is_ac| {
            settings![
                "SEL:CH{channel}" "ON",
                "CH{channel}:COUP" coupling(is_ac),
                "CH{channel}:SCA" format!("{scale:.4e}"),
                "CH{channel}:POS" 0,
                "CH{channel}:OFFS" format!("{offset:.4e}"),
            ]
        },
        digitize: |_| "ACQ:STATE RUN;*WAI".into(),
        arm: ["ACQ:STATE RUN"; 2],
        is_running: ("ACQ:STATE?", 1),
        source: "DAT:SOU CH",
        // The order within `WFMO?` differs by family.
        preamble: &[
            "WFMO:NR_P?",
            "WFMO:XIN?",
            "WFMO:XZE?",
            "WFMO:PT_O?",
            "WFMO:YMU?",
            "WFMO:YZE?",
            "WFMO:YOF?",
        ],
        scales: |preamble| preamble.try_into().ok(),
        data: "CURV?",
    },
];
