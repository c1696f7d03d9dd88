//! The Touchstone and MDIF readers, and the Touchstone writer.

use rf::mdif::{self, Values};
use rf::{Complex, Network, Parameter, Reference, touchstone};

const TRANSISTOR_V1: &str = "! Vgs = -2 V\n  #\tmhz s ri r 50\n\
    100\t0.1 0 21 0 ! wrapped\n 0.12 0 0.2 0\n\n200 0.1 0 21 0 0.12 0 0.2 0\n\
    100 0.5 0.6 90 0.4\n";

const TRANSISTOR_V2: &str = "[Version] 2.0\n# MHz S MA\n[Number of Ports] 2\n\
    [Two-Port Data Order] 12_21\n[Number of Frequencies] 1\n[Begin Information]\nfree text\n\
    [End Information]\n[Network Data]\n100 0.1 0 0.12 0 21 0 0.2 0\n[End]\nignored";

const TRANSISTOR_MDIF: &str = "BEGIN DSCR(x)\n% note(string) n(int)\n\"hot! yes\" 3\nEND\n\
    VAR SWEEP.vg(real) = -2\nBEGIN data\n# I2(real) = 0.5\n\
    % freq(real) OUT.S.m[1,1](complex) OUT.S.m[1,2](complex)\n\
    % OUT.S.m[2,1](complex) OUT.S.m[2,2](complex) OUT.S.s[2,1](complex)\n\
    1e+008 0.1 0 0.12 0\n 21 0 0.2 0 0 0\nEND\n\
    VAR SWEEP.vg = -1\nBEGIN ACDATA\n# MHz S MA R 50\n\
    %F n11x n11y n21x n21y n12x n12y n22x n22y\n100 0.1 0 21 0 0.12 0 0.2 0\nEND\n";

fn read(text: &str, ports: usize) -> touchstone::Touchstone {
    touchstone::parse(text.as_bytes(), Some(ports)).unwrap()
}

#[test]
fn s21_and_s12_keep_their_places_in_every_format() {
    let blocks = mdif::parse(TRANSISTOR_MDIF.as_bytes()).unwrap();
    let mut networks: Vec<_> = blocks.iter().filter_map(|b| b.network().unwrap()).collect();
    networks.extend([TRANSISTOR_V1, TRANSISTOR_V2].map(|text| read(text, 2).network));
    assert_eq!(networks.len(), 4);
    for network in networks {
        let s = network.two_port(50.0).unwrap()[0];
        assert_eq!((network.frequencies()[0], s.m21.re, s.m12.re), (1e8, 21.0, 0.12));
    }
}

#[test]
fn version_1_keeps_comments_and_noise() {
    let file = read(TRANSISTOR_V1, 2);
    assert_eq!(file.comments, ["Vgs = -2 V"]);
    assert_eq!(file.network.frequencies(), [1e8, 2e8]);
    assert_eq!((file.noise[0].figure_db, file.noise[0].resistance), (0.5, 20.0));
}

#[test]
fn impedances_are_normalized_in_version_1_only() {
    let version_2 = "[Version] 2.0\n# GHz Z RI R 25\n[Number of Ports] 1\n1 75 0\n";
    for text in ["# GHz Z RI R 25\n1 3 0\n", "# GHz Y RI R 25\n1 0.3333333333333333 0\n", version_2]
    {
        assert!((read(text, 1).network.s()[0] - 0.5).norm() < 1e-15, "{text}");
    }
}

#[test]
fn a_triangle_is_mirrored_and_references_may_wrap() {
    let text = "[Version] 2.0\n# GHz S RI\n[Number of Ports] 3\n[Reference] 50\n75 25\n\
        [Matrix Format] Lower\n1 11 0\n21 0 22 0\n31 0 32 0 33 0\n";
    let network = read(text, 9).network;
    let s: Vec<_> = network.s().iter().map(|s| s.re).collect();
    assert_eq!(s, [11.0, 21.0, 31.0, 21.0, 22.0, 32.0, 31.0, 32.0, 33.0]);
    assert_eq!(network.z0(0, 1).re, 75.0);
}

#[test]
fn field_solver_comments_give_the_reference() {
    let text =
        "# GHz S RI\n1 0 0\n! Gamma ! 1 2\n! Port Impedance30 -1\n2 0 0\n! Port Impedance 31 0\n";
    let network = read(text, 1).network;
    assert_eq!([network.z0(0, 0), network.z0(1, 0)], [Complex::new(30.0, -1.0), 31.0.into()]);
}

#[test]
fn a_bad_touchstone_file_gives_its_line_and_cause() {
    let row = "0 0 0 0 0 0 0 0";
    for (text, line, cause) in [
        (format!("# GHz S RI\n1 {row}\n2 0.5x {row}\n"), 3, "`0.5x` is not a number"),
        (format!("# GHz S RI\n1 0 0 0\n2 {row}\n"), 2, "needs 9 numbers"),
        (format!("# GHz S RI\n1 {row}\n2 0 0\n\n"), 3, "cut short"),
        (format!("# GHz S RI\n2 {row}\n1 {row}\n"), 3, "falls"),
        (format!("1 {row}\n"), 1, "option line"),
        (format!("# GHz S RJ\n1 {row}\n"), 1, "`rj`"),
        (format!("[Version] 2.0\n#\n1 {row}\n"), 3, "Two-Port Data Order"),
        ("#\n[Number of Ports] 99999999\n1 0 0\n".into(), 3, "1024 ports"),
        (String::new(), 1, "no network data"),
    ] {
        let error = touchstone::parse(text.as_bytes(), Some(2)).unwrap_err();
        assert!(error.line == line && error.message.contains(cause), "{text}: {error}");
    }
}

#[test]
fn mdif_keeps_variables_and_text() {
    let blocks = mdif::parse(TRANSISTOR_MDIF.as_bytes()).unwrap();
    assert_eq!(blocks[0].columns[0].values, Values::Text(vec!["hot! yes".into()]));
    let pairs = |index: usize| format!("{:?}", blocks[index].variables);
    assert_eq!(pairs(1), r#"[("SWEEP.vg", "-2"), ("I2", "0.5")]"#);
    assert_eq!(pairs(2), r#"[("SWEEP.vg", "-1")]"#);
}

#[test]
fn a_bad_mdif_file_gives_its_line_and_cause() {
    for (text, line, cause) in [
        ("BEGIN a\n% x y\n1 2\n3\n4 5\nEND\n", 4, "2 values"),
        ("VAR v = 1\nBEGIN a\n% x\n1\n", 2, "no END"),
        ("BEGIN a\n% x\nabc\nEND\n", 3, "`abc`"),
        ("hello\n", 1, "VAR or BEGIN"),
    ] {
        let error = mdif::parse(text.as_bytes()).unwrap_err();
        assert!(error.line == line && error.message.contains(cause), "{text}: {error}");
    }
}

#[test]
fn written_files_read_back_bit_for_bit() {
    let mut random = fastrand::Rng::with_seed(2);
    for ports in 1..=6 {
        let resistances = (0..ports).map(|port| Complex::from(25.0 + port as f64)).collect();
        for reference in [Reference::Uniform(75.0), Reference::PerPort(resistances)] {
            let s = (0..2 * ports * ports).map(|_| Complex::new(random.f64(), -random.f64()));
            let network =
                Network::new(Parameter::S, ports, vec![1e9, 2.5e9], s.collect(), reference)
                    .unwrap();
            let mut bytes = Vec::new();
            touchstone::write(&network, &["two\nlines"], &mut bytes).unwrap();
            let file = touchstone::parse(&bytes, Some(ports)).unwrap();
            assert_eq!(file.network.s(), network.s());
            assert_eq!(file.network.z0(1, ports - 1), network.z0(1, ports - 1));
            assert_eq!(file.comments, ["two", "lines"]);
        }
    }
}

#[test]
fn damaged_files_are_read_or_refused_with_a_line() {
    let mut random = fastrand::Rng::with_seed(3);
    for sample in [TRANSISTOR_V1, TRANSISTOR_V2, TRANSISTOR_MDIF].repeat(3000) {
        let mut bytes = sample.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let (at, other) = (random.usize(..bytes.len()), random.usize(..bytes.len()));
            match random.u8(..3) {
                0 => bytes[at] = random.u8(..),
                1 => bytes[at] = bytes[other],
                _ => drop(bytes.drain(at..bytes.len().min(at + 6))),
            }
        }
        let as_touchstone = touchstone::parse(&bytes, random.bool().then_some(2)).err();
        let as_mdif = mdif::parse(&bytes)
            .and_then(|blocks| blocks.iter().try_for_each(|block| block.network().map(drop)));
        for error in [as_touchstone, as_mdif.err()].into_iter().flatten() {
            assert!((1..=sample.lines().count() + 4).contains(&error.line), "{error}");
        }
    }
}
