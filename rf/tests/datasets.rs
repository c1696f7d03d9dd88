//! Every format into every other, and every reader on damaged files.

use rf::dataset::{Dataset, Format, read, write};
use rf::touchstone::{NoisePoint, Style};
use rf::{Complex, Network, Parameter, Reference};

const FORMATS: [Format; 5] = [
    Format::Touchstone(Some(2)),
    Format::Touchstone(None),
    Format::Mdif,
    Format::Citi,
    Format::Mdm,
];

fn sweep(random: &mut fastrand::Rng, ports: usize, biases: usize) -> Vec<Dataset> {
    let at = |bias: usize| {
        let s = (0..3 * ports * ports)
            .map(|_| Complex::new(random.f64() - 0.5, random.f64() - 0.5))
            .collect();
        let mut own = Dataset::default();
        own.network =
            Network::new(Parameter::S, ports, vec![1e8, 2.5e9, 4e10], s, Reference::Uniform(50.0))
                .ok();
        let values =
            [("id", random.f64()), ("vds", (bias % 3) as f64), ("vgs", (bias / 3) as f64 - 2.5)];
        own.variables = values.map(|(name, value)| (name.into(), value.to_string())).into();
        own
    };
    (0..biases).map(at).collect()
}

fn bytes_of(all: &[Dataset], format: Format, style: Style) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(all, format, style, &mut bytes).unwrap();
    bytes
}

#[test]
fn sweeps_keep_every_bit_and_every_variable_whether_or_not_they_fill_a_grid() {
    let mut random = fastrand::Rng::with_seed(1);
    for (ports, biases) in (1..=4).flat_map(|ports| (1..=9).map(move |biases| (ports, biases))) {
        let all = sweep(&mut random, ports, biases);
        for format in [Format::Mdif, Format::Citi, Format::Mdm] {
            let back = read(&bytes_of(&all, format, Style::default()), format, None).unwrap();
            assert_eq!(back.len(), biases);
            for (old, new) in all.iter().zip(&back) {
                assert_eq!(old.network, new.network, "{format:?}");
                assert!(
                    old.variables.iter().all(|variable| new.variables.contains(variable)),
                    "{format:?}: {new:?}"
                );
            }
        }
    }
}

#[test]
fn noise_and_other_references_survive_as_s_y_and_z() {
    let mut one = sweep(&mut fastrand::Rng::with_seed(2), 2, 1).remove(0);
    let wanted = one.network.clone().unwrap();
    one.network = wanted.renormalized(25.0).ok();
    one.noise = vec![NoisePoint {
        frequency: 2e9,
        figure_db: 0.7,
        gamma_opt: Complex::new(0.3, 0.4),
        resistance: 12.0,
    }];
    for (format, parameter) in FORMATS[..3]
        .iter()
        .flat_map(|format| [Parameter::S, Parameter::Y, Parameter::Z].map(|own| (*format, own)))
    {
        let mut style = Style::default();
        style.parameter = Some(parameter);
        let back = read(&bytes_of(std::slice::from_ref(&one), format, style), format, None)
            .unwrap()
            .remove(0);
        let s = back.network.unwrap().renormalized(50.0).unwrap();
        assert!(
            s.s().iter().zip(wanted.s()).all(|(a, b)| (a - b).norm() < 1e-12),
            "{format:?} {parameter:?}"
        );
        assert!(
            (back.noise[0].gamma_opt - one.noise[0].gamma_opt).norm()
                + (back.noise[0].resistance - 12.0).abs()
                < 1e-12
        );
    }
}

#[test]
fn touchstone_from_a_spreadsheet_equals_the_clean_file() {
    let network = |text: &str| read(text.as_bytes(), FORMATS[0], None).unwrap().remove(0).network;
    for text in [
        "Wafer 7;;;\n# GHz;S;RI;R;50;;;\n;;;;\n1,5;0,1;0;-2;0,25;0;0;0,5;0\n",
        "# ghz s ri r 50,0\n1,5\t0,1\t0\t\u{2212}2\t0,25\t0\t0\t0,5\t0\n",
        "\"! a, b\",,\n# GHz,S,RI,R,50,,\n1.5,0.1,0,-2,0.25,0,0,0.5,0\n,,,\n",
    ] {
        assert_eq!(
            network(text),
            network("# GHz S RI R 50\n1.5 0.1 0 -2 0.25 0 0 0.5 0\n"),
            "{text}"
        );
    }
}

#[test]
fn faults_and_limits_name_their_line_and_cause() {
    for (format, text, line, cause) in [
        (Format::Citi, "CITIFILE A\nVAR a MAG 99999\nVAR f MAG 99999\n", 3, "10000000 points"),
        (
            Format::Citi,
            "CITIFILE A\nVAR f MAG 2\nSEG_LIST_BEGIN\nSEG 1 2 1e18\n",
            4,
            "more than the 2",
        ),
        (
            Format::Citi,
            "CITIFILE A\nVAR f MAG 1\nDATA S11 RI\nVAR_LIST_BEGIN\n1\nVAR_LIST_END\nBEGIN\n1,0\n",
            1,
            "cut short",
        ),
        (Format::Citi, "CITIFILE A\nDATA S11 RI\nBEGIN\n0,5,0,1\n", 4, "needs 2"),
        (Format::Mdm, "BEGIN_DB\n#a b\n1 2\n3\nEND_DB\n", 4, "1 numbers for 2"),
        (Format::Mdm, "BEGIN_DB\n#a\n1\n", 1, "no END_DB"),
        (Format::Mdm, "BEGIN_DB\n#R:S(1,1) a\nEND_DB\n", 3, "does not follow"),
    ] {
        let error = read(text.as_bytes(), format, None).unwrap_err();
        assert!(error.line == line && error.message.contains(cause), "{text}: {error}");
    }
}

/// `FETBENCH_FUZZ_ROUNDS` makes it last longer.
#[test]
fn damaged_files_are_refused_or_convert_without_a_panic() {
    const WORDS: [&str; 12] =
        ["nan", "-1", "0", "1e308", "99999999999", "µ", "\n", "END\n", "\"", "[", ",", "#"];
    let (mut random, mut refused) = (fastrand::Rng::with_seed(3), 0);
    let rounds = std::env::var("FETBENCH_FUZZ_ROUNDS").map_or(4000, |count| count.parse().unwrap());
    for format in FORMATS.repeat(rounds) {
        let biases = if let Format::Touchstone(_) = format { 1 } else { random.usize(1..5) };
        let mut bytes = bytes_of(&sweep(&mut random, 2, biases), format, Style::default());
        for _ in 0..random.usize(1..4) {
            let [at, from] =
                [(); 2].map(|()| random.usize(..=bytes.len()).min(random.usize(..=bytes.len())));
            let piece = match random.u8(..3) {
                0 => vec![random.u8(..)],
                1 => WORDS[random.usize(..WORDS.len())].into(),
                _ => bytes[from..].iter().copied().take(random.usize(..40)).collect(),
            };
            bytes.splice(at..bytes.len().min(at + random.usize(..8)), piece);
        }
        match read(&bytes, format, None) {
            Ok(all) => FORMATS
                .into_iter()
                .for_each(|other| drop(write(&all, other, Style::default(), std::io::sink()))),
            Err(error) => refused += usize::from(error.line <= bytes.len() + 1),
        }
    }
    assert!(refused > rounds);
}
