//! `extract` on files as users have them.

use crate::support::*;
use modeling::small_signal::{Extrinsic, Intrinsic};
use rf::{Matrix2, Network, touchstone};
use serde_json::Value;

const OUTER: [f64; 8] = [1.29, 0.93, 0.09, 54.1e-12, 167.3e-12, 4.95e-12, 26.6e-15, 68.8e-15];
/// vgs, vds, gm and gds: pinched off, open, and two hot biases.
const BIASES: [[f64; 4]; 4] = [
    [-6.0, 0.0, 0.0, 0.0],
    [0.0, 0.0, 0.0, 1.0],
    [-1.5, 28.0, 0.6, 0.004],
    [-2.0, 8.0, 0.4, 0.006],
];

fn network([_, _, gm, gds]: [f64; 4]) -> Network {
    let inner = Intrinsic::from_values([4e-12, 0.5e-12, 0.6e-12, 0.35, 1.0, gm, gds, 2e-12]);
    let frequencies: Vec<f64> = (1..=40).map(|step| 5e8 * f64::from(step)).collect();
    let s: Vec<Matrix2> = frequencies
        .iter()
        .map(|&f| Extrinsic::from_values(OUTER).embed(inner.admittance(f), f))
        .collect();
    Network::from_two_port(frequencies, &s, 50.0).unwrap()
}

fn write_touchstone(scratch: &Scratch, name: &str, network: &Network, comment: &str) {
    let mut bytes = Vec::new();
    touchstone::write(network, &[comment], &mut bytes).unwrap();
    scratch.write(name, bytes);
}

/// `set/0.s2p` and so on, with `set/bias.csv`.
fn listed_set() -> Scratch {
    let scratch = Scratch::new();
    let mut table = String::from("file,vgs,vds\n");
    for (index, bias) in BIASES.into_iter().enumerate() {
        write_touchstone(&scratch, &format!("set/{index}.s2p"), &network(bias), "");
        table += &format!("{index}.s2p,{},{}\n", bias[0], bias[1]);
    }
    scratch.write("set/bias.csv", table);
    scratch
}

#[track_caller]
fn assert_recovered(result: &Value) {
    assert_true_extrinsics(result);
    assert_eq!(column(result, "intrinsic", "vgs"), [-1.5, -2.0]);
    assert_eq!(column(result, "intrinsic", "vds"), [28.0, 8.0]);
    assert!((column(result, "intrinsic", "gm")[1] / 0.4 - 1.0).abs() < 1e-4);
}

#[test]
fn the_bias_may_be_in_a_table_in_comments_or_in_names() {
    let scratch = listed_set();
    for (index, bias @ [vgs, vds, ..]) in BIASES.into_iter().enumerate() {
        let in_75_ohms = network(bias).renormalized(75.0).unwrap();
        write_touchstone(
            &scratch,
            &format!("comments/{index}.S2P"),
            &in_75_ohms,
            &format!("Vgs = {vgs} V, Vds = {vds} V"),
        );
        let name = format!("{index}_Vgs_{vgs}V_Vds_{vds}V").replace('.', "p");
        write_touchstone(&scratch, &format!("names/{name}.s2p"), &network(bias), "");
    }
    write_touchstone(&scratch, "names/thru.s2p", &network(BIASES[0]), "");
    for input in [
        "set",
        "set/bias.csv",
        "comments",
        "set/0.s2p set/1.s2p set/2.s2p set/3.s2p --bias set/bias.csv",
        "names",
    ] {
        let result = scratch.fetbench(&format!("extract small-signal {input} --json")).json();
        assert_recovered(&result);
        assert_eq!(result["warnings"].to_string().contains("thru.s2p"), input == "names");
    }
}

#[test]
fn an_mdif_file_gives_its_bias_by_the_usual_names_or_by_chosen_ones() {
    let scratch = Scratch::new();
    let mut text = String::new();
    for bias in BIASES {
        text += &format!(
            "VAR Vgs = {}\nVAR Vds = {} V\nBEGIN ACDATA\n# Hz S RI R 50\n",
            bias[0], bias[1]
        );
        text += "%F n11x n11y n12x n12y n21x n21y n22x n22y\n";
        let network = network(bias);
        for (frequency, s) in network.frequencies().iter().zip(network.s().chunks(4)) {
            text += &format!(
                "{frequency}{}\n",
                s.iter().map(|s| format!(" {} {}", s.re, s.im)).collect::<String>()
            );
        }
        text += "END\n";
    }
    scratch.write("a.mdif", &text);
    assert_recovered(&scratch.fetbench("extract small-signal a.mdif --json").json());
    scratch.write("b.MDF", text.replace("Vgs", "Ug"));
    scratch
        .fetbench("extract small-signal b.MDF")
        .fails(2, &["b.MDF:3", "it has: Ug, Vds", "--vgs-name"]);
    assert_recovered(&scratch.fetbench("extract small-signal b.MDF --vgs-name Ug --json").json());
}

#[test]
fn without_cold_data_it_takes_given_extrinsics_or_says_what_it_lacks() {
    let scratch = listed_set();
    scratch.fetbench("extract small-signal set --out earlier").ok();
    scratch.write("set/hot.csv", "file,vgs,vds\n2.s2p,-1.5,28\n3.s2p,-2,8\n");
    scratch.write(
        "some.toml",
        "Rg = '1.29 ohm'\nRd = '930 mΩ'\nRs = '0.09 ohm'\nLg = '54.1 pH'\nLd = '167.3 pH'\n",
    );
    let extract =
        |options: &str| scratch.fetbench(&format!("extract small-signal set/hot.csv {options}"));
    extract("--extrinsics some.toml")
        .fails(2, &["no bias has vds = 0", "found: Ls, Cpg, Cpd", "--fix"]);
    extract("--fix Rg=1pH").fails(2, &["Rg: \"1pH\" has the wrong unit"]);
    for options in
        ["earlier", "earlier/result.json", "some.toml --fix Ls=4.95pH,Cpg=26.6fF --fix cpd=68.8fF"]
    {
        let result = extract(&format!("--json --extrinsics {options}")).json();
        assert_recovered(&result);
        assert!(result["parameters"]["Rg"]["stderr"].is_null());
    }
}

#[test]
fn files_are_written_only_on_request() {
    let scratch = listed_set();
    let printed = scratch.fetbench("extract small-signal set --fmin 1GHz --fmax 1e10").ok();
    assert_has(&printed, "frequency_max        10 GHz");
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 1);
    scratch.fetbench("extract small-signal set --out out").ok();
    assert!(scratch.read("out/intrinsic.csv").starts_with("vgs,vds,ig,id,Cgs,"));
    assert_has(&scratch.read("out/report.html"), "3.s2p");
}

#[test]
fn faulty_files_are_named_with_their_line() {
    let scratch = listed_set();
    scratch.edit("set/2.s2p", "\n1000000000 ", "\n1000000000 x");
    scratch.fetbench("extract small-signal set").fails(2, &["2.s2p:4", "is not a number"]);
    scratch.edit("set/bias.csv", "1.s2p", "one.s2p");
    scratch
        .fetbench("extract small-signal set")
        .fails(2, &["bias.csv:3", "one.s2p: there is no such file"]);
    scratch
        .fetbench("extract small-signal set/0.s2p")
        .fails(2, &["nothing gives both vgs and vds", "bias.csv"]);
    scratch.write("vgs1_vds1.s1p", "# GHz S RI\n1 0 0\n");
    scratch.fetbench("extract small-signal vgs1_vds1.s1p").fails(2, &["a two-port is needed"]);
}
