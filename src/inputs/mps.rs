//! Pulsed S-parameters as AMCAD's programs save them: Touchstone blocks, each after a line that
//! starts with `!!`, with its quiescent and its pulsed bias in comments.

use super::FileBias;
use crate::error::{Error, Result, read_file};
use modeling::dc_iv::DcPoint;
use modeling::pulsed::PulsedPoint;
use rf::text::ParseError;
use std::path::Path;

pub(super) fn load(path: &Path) -> Result<Vec<PulsedPoint>> {
    let bytes = read_file(path)?;
    let text = rf::text::decode(&bytes);
    let lines: Vec<&str> = text.lines().collect();
    let (mut points, mut before) = (Vec::new(), 0);
    for block in lines.chunk_by(|_, next| !next.trim_start().starts_with("!!")) {
        if block[0].trim_start().starts_with("!!") {
            points.push(
                point(block).map_err(|cause| {
                    Error::input(cause.message).on_line(path, before + cause.line)
                })?,
            );
        }
        before += block.len();
    }
    if points.is_empty() {
        Err(Error::reading(path, "no line starts a block with `!!`"))
    } else {
        Ok(points)
    }
}

fn point(block: &[&str]) -> std::result::Result<PulsedPoint, ParseError> {
    let [quiescent, pulsed] = ["Bias point", "Pulsed point"].map(|title| {
        let line =
            block.iter().position(|line| line.trim_start_matches(['!', ' ']).starts_with(title));
        let line =
            line.ok_or_else(|| ParseError::new(1, format!("this block has no line `!{title}`")))?;
        bias(block[line]).ok_or_else(|| {
            ParseError::new(line + 1, "this line needs a number for each of Vgs, Ig, Vds and Id")
        })
    });
    let (quiescent, measured) = (quiescent?, pulsed?);
    let file = rf::touchstone::parse(block.join("\n").as_bytes(), Some(2))?;
    let bias = FileBias {
        vgs: measured.vgs,
        vds: measured.vds,
        ig: Some(measured.ig),
        id: Some(measured.id),
    };
    let label = crate::terminal::printable(block[0].trim().trim_start_matches('!').trim());
    let mut point = PulsedPoint::new(measured);
    // Measured values scatter, and the sets and curves are told apart by them.
    let tenths = |volts: f64| (volts * 10.0).round() / 10.0;
    (point.quiescent, point.nominal) =
        ((tenths(quiescent.vgs), tenths(quiescent.vds)), (tenths(measured.vgs), measured.vds));
    point.sweep = Some(
        bias.with(label, &file.network).map_err(|cause| ParseError::new(1, cause.to_string()))?,
    );
    Ok(point)
}

fn bias(line: &str) -> Option<DcPoint> {
    let value = |name: &str| {
        line.split_once(name)?
            .1
            .trim_start()
            .strip_prefix('=')?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
            .filter(|x: &f64| x.is_finite())
    };
    Some(DcPoint { vgs: value("Vgs")?, vds: value("Vds")?, ig: value("Ig")?, id: value("Id")? })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_minus_may_touch_the_equals_sign() {
        let block = [
            "!!A1",
            "!Bias point : Vgs=-5.010E+000  Ig = 1E-006  Vds= 2.002E+001  Id = 0",
            "!Pulsed point : Vgs=-1.000E+000  Ig =-5E-005  Vds= 3.9E+000  Id = 2.5E-001",
            "# GHZ S MA R 50",
            " 2.000 +5E-01 -090.00 +4E+00 +180.00 +1E-02 +000.00 +2E-01 +000.00",
        ];
        let point = super::point(&block).unwrap();
        assert_eq!(
            (point.quiescent, point.measured.ig, point.measured.id),
            ((-5.0, 20.0), -5e-5, 0.25)
        );
        assert!((point.sweep.unwrap().s[0].m21 + 4.0).norm() < 1e-12);
        assert_eq!(
            super::point(&[block[0], block[1], "!Pulsed point : Vgs= x"]).unwrap_err().line,
            3
        );
    }
}
