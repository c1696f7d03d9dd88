//! Finds a bias in comments and file names: `Vgs = -2.5 V`, `Vds_1p0V`, `m2p82Vgs`.

use super::FileBias;
use regex_lite::{Captures, Regex};
use rf::units::Unit;
use std::sync::LazyLock;

type Parsed<T> = Result<T, String>;

/// File names write a minus as `m` or `n`, and a decimal point as `p`, `pt` or `V`.
const NUMBER: &str =
    r"(?<sign>-|\+|minus|neg|m|n|p)?(?<digits>(?:\d+(?:(?:[.,pv]|pt)\d+)?|\.\d+)(?:e[-+]?\d+)?)";

static NAME_FIRST: LazyLock<Regex> = LazyLock::new(|| {
    pattern(&format!(
        r"(?<name>[vi]_?[gd]s?)q?\s*(?:[(\[](?<heading>[mun]?[va])[)\]])?[\s_=:]*{NUMBER} ?[(\[]?(?<unit>[mun]?[va](?:_?[gd]s?)?)?"
    ))
});
static NUMBER_FIRST: LazyLock<Regex> =
    LazyLock::new(|| pattern(&format!(r"(?:^|[\s_=,;]){NUMBER}(?<unit>m)?(?<name>v[gd]s?)")));

/// After a number without a unit, these may be the rest of it: `2500m`, `2d5`, `1_75V`.
static MORE_OF_IT: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^(?:[a-hj-uw-z]|_\d+(?:m?v(?:[^gd]|$)|[^a-z\d]|$))"));

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the patterns are constant, and tested")
}

/// vgs, vds, ig and id, as far as they were found.
type Found = [Option<f64>; 4];

/// The bias in the comments, or else in the name; and a doubt, if the two disagree.
pub(super) fn of_file(
    stem: &str,
    comments: &[String],
) -> Parsed<(Option<FileBias>, Option<String>)> {
    let is_whole = |found: &Parsed<Found>| found.as_ref().is_ok_and(has_both_voltages);
    // What is unclear in one place does not matter if the other has it all.
    let (in_comments, in_name) = match (in_lines(comments), in_text(stem)) {
        (comments, Err(_)) if is_whole(&comments) => (comments?, Found::default()),
        (Err(_), name) if is_whole(&name) => (Found::default(), name?),
        (comments, name) => (comments?, name?),
    };
    let differs = (0..2)
        .any(|index| in_comments[index].zip(in_name[index]).is_some_and(|(a, b)| !agree(a, b)));
    let doubt =
        differs.then(|| "its name gives another bias than its comments, which were used".into());
    let [vgs, vds, ig, id] = std::array::from_fn(|index| in_comments[index].or(in_name[index]));
    if vds.is_some_and(|vds| vds < -0.05) {
        return Err("it gives a negative vds: are its hyphens signs or separators?".into());
    }
    Ok((vgs.zip(vds).map(|(vgs, vds)| FileBias { vgs, vds, ig, id }), doubt))
}

/// For a file that gives no vgs: vds and id by their names, or else as vendors write them in a
/// name, such as `28V_125mA`.
pub(super) fn by_current(stem: &str, comments: &[String]) -> Parsed<Option<FileBias>> {
    static BARE: LazyLock<Regex> = LazyLock::new(|| {
        pattern(r"(?:^|[\s_,-])(\d+(?:[.p]\d+)?) ?v[\s_,-]*(\d+(?:[.p]\d+)?) ?ma(?:$|[^a-z/])")
    });
    let (in_comments, in_name) = (in_lines(comments)?, in_text(stem)?);
    let [_, vds, ig, id] = std::array::from_fn(|index| in_comments[index].or(in_name[index]));
    let stem = stem.to_lowercase();
    let bare = |group: usize| BARE.captures(&stem)?[group].replace('p', ".").parse::<f64>().ok();
    let id = id.or(bare(2).map(|milliamperes| rf::units::scale(milliamperes, -3)));
    Ok(vds.or(bare(1)).filter(|_| id.is_some()).map(|vds| FileBias { vgs: f64::NAN, vds, ig, id }))
}

fn has_both_voltages(found: &Found) -> bool {
    !found[..2].contains(&None)
}

fn in_lines(lines: &[String]) -> Parsed<Found> {
    let mut found = Found::default();
    for line in lines {
        for (index, value) in in_text(line)?.into_iter().enumerate() {
            value.into_iter().try_for_each(|value| remember(&mut found, index, value))?;
        }
    }
    Ok(found)
}

/// A set value and its measured twin count as the same.
fn agree(a: f64, b: f64) -> bool {
    (a - b).abs() <= 0.02 + 0.02 * a.abs()
}

fn remember(found: &mut Found, index: usize, value: f64) -> Parsed<()> {
    match *found[index].get_or_insert(value) {
        first if index < 2 && !agree(first, value) => {
            Err(format!("it gives {} both as {first} V and as {value} V", ["vgs", "vds"][index]))
        }
        _ => Ok(()),
    }
}

fn in_text(text: &str) -> Parsed<Found> {
    let text = text.to_lowercase().replace(['µ', 'μ'], "u").replace('\u{2212}', "-");
    let mut name_first = Found::default();
    let mut from = 0;
    while let Some(captures) = NAME_FIRST.captures_at(&text, from) {
        let whole = captures.get(0).map_or(0..0, |whole| whole.range());
        let mut unit = captures.name("unit").map_or("", |unit| unit.as_str());
        let follows_unit = whole.start == from;
        from = whole.end;
        // In `vgs-2vds10` the V is not a unit, but begins the next name; nor is the A of `-2 and`.
        if unit.ends_with(['g', 'd', 's'])
            || (unit == "a" && text[from..].starts_with(char::is_alphabetic))
        {
            (from, unit) = (from - unit.len(), "");
        }
        let inside_word = !follows_unit && text[..whole.start].ends_with(char::is_alphabetic);
        // `mA/mm` is not a current.
        if inside_word || text[from..].starts_with('/') && unit.ends_with('a') {
            continue;
        }
        if let Some((index, value)) = quantity(&captures, unit) {
            if unit.is_empty() && !text[..from].ends_with(' ') && MORE_OF_IT.is_match(&text[from..])
            {
                return Err(format!(
                    "it is unclear where the number in `{}` ends",
                    &text[whole.start..]
                ));
            }
            remember(&mut name_first, index, value)?;
        }
    }
    let mut number_first = Found::default();
    for captures in NUMBER_FIRST.captures_iter(&text) {
        if let Some((index, value)) =
            quantity(&captures, if captures.name("unit").is_some() { "mv" } else { "v" })
        {
            remember(&mut number_first, index, value)?;
        }
    }
    match (has_both_voltages(&name_first), has_both_voltages(&number_first)) {
        (true, true) => {
            Err("it is unclear whether each number goes with the name before it or after it".into())
        }
        (false, true) => Ok([number_first[0], number_first[1], name_first[2], name_first[3]]),
        _ => Ok(name_first),
    }
}

/// The place in [`Found`] and the value. A current needs its unit: `ID 12` is rarely one.
fn quantity(captures: &Captures, unit: &str) -> Option<(usize, f64)> {
    let name = captures["name"].replace('_', "");
    let index = ["vg", "vd", "ig", "id"].iter().position(|start| name.starts_with(start))?;
    let unit = captures
        .name("heading")
        .filter(|_| unit.is_empty())
        .map_or(unit, |heading| heading.as_str());
    let exponent = match index {
        0 | 1 if unit.is_empty() => 0,
        0 | 1 => Unit::Volt.exponent_of(unit)?,
        _ => Unit::Ampere.exponent_of(unit)?,
    };
    let magnitude: f64 =
        captures["digits"].replace('t', "").replace(['p', ',', 'v'], ".").parse().ok()?;
    let is_negative = captures.name("sign").is_some_and(|sign| !matches!(sign.as_str(), "+" | "p"));
    Some((
        index,
        rf::units::scale(if is_negative { -magnitude } else { magnitude }, exponent) + 0.0,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn voltages(stem: &str, comments: &[&str]) -> Parsed<Option<(f64, f64)>> {
        let comments: Vec<String> = comments.iter().map(|line| line.to_string()).collect();
        Ok(of_file(stem, &comments)?.0.map(|bias| (bias.vgs, bias.vds)))
    }

    #[test]
    fn reads_the_usual_spellings() {
        for text in [
            "Vgs_-2500mV_Vds_12p0V_300K",
            "die7_12Vds_m2p5Vgs_50mA_25C",
            "fet_vgsm2p5_vds12",
            "VG-2.5VD12",
            "Vg-2V5_Vd12V0",
            "Vg-2pt5_Vd12_25C",
            "Vgs=-2500 [mV] Vds=12 [V]",
            "Vgs -2.5 and Vds 12 at 25 C",
            "Vgs-2.5VVds12V",
            "Bias: V_GS = \u{2212}2,5 V; V_DS: +1.2e1 V",
            "Vds(V)=12, Vgs(mV)=-2500",
        ] {
            assert_eq!(voltages(text, &[]), Ok(Some((-2.5, 12.0))), "{text}");
            assert_eq!(voltages("a", &[text]), Ok(Some((-2.5, 12.0))), "{text}");
        }
    }

    #[test]
    fn currents_need_a_unit_and_words_are_not_names() {
        let comments = [
            "VAR Vgs=-2".into(),
            "Vds 5 V, Ids = 50 mA".into(),
            "ID 12, AVG 16, grid 2 A, Ig = 1 mA/mm".into(),
        ];
        assert_eq!(
            of_file("a", &comments),
            Ok((Some(FileBias { vgs: -2.0, vds: 5.0, ig: None, id: Some(0.05) }), None))
        );
        assert_eq!(voltages("die_28V_125mA", &[]), Ok(None));
    }

    #[test]
    fn a_vendor_s_bias_has_the_current_in_the_place_of_vgs() {
        let bias = |stem| by_current(stem, &[]).unwrap().map(|bias| (bias.vds, bias.id));
        for stem in ["TG-2-02_3p3V_60mA", "fet 3.3 V 60 mA 25C", "a_Vds3p3V_Idq60mA", "3.3V60mA"] {
            assert_eq!(bias(stem), Some((3.3, Some(0.06))), "{stem}");
        }
        assert_eq!(["die_28V", "60mA", "x28V_60mA", "28V_60max"].map(bias), [None; 4]);
    }

    #[test]
    fn contradictions_are_not_settled_in_silence() {
        assert!(voltages("a", &["Vgs=-5 Vds=28", "Vgs=-2 Vds=10"]).unwrap_err().contains("both"));
        for name in [
            "1vgs_2vds_3",
            "Vgs_-1_75V_Vds_3_3V",
            "Vg_m2d5_Vd_28",
            "Vg-2500m_Vd28",
            "Vg-2_Vd28V25C",
        ] {
            assert!(voltages(name, &[]).unwrap_err().contains("unclear"), "{name}");
        }
        assert!(voltages("Vgs-2.5V-Vds-28V", &[]).unwrap_err().contains("hyphens"));
        assert!(of_file("vgs-1_vds5", &["Vgs=-2 Vds=5".into()]).unwrap().1.is_some());
    }
}
