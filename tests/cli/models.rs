//! Large-signal models as users make, keep, simulate and export them.

use crate::support::*;
use serde_json::Value;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

fn with_examples() -> Scratch {
    let files = Scratch::new();
    files.fetbench("init").ok();
    files.write("m.toml", files.read("models/gan-3mm.toml"));
    files
}

#[test]
fn a_small_signal_run_ends_with_a_model_that_gives_its_measurements_back() {
    let lab = Lab::with_device(
        "gan-3mm",
        mock_instruments::Device::gan_3mm().without_traps_or_heat(),
        &[],
    );
    let files = &lab.files;
    assert_has(
        &files.fetbench("run small-signal --bench bench.toml").ok(),
        "The large-signal model, model.toml",
    );
    let (id, read) = (files.last_run()["id"].as_str().unwrap().to_owned(), |name| {
        files.read(&files.run_file(name))
    });
    let stored: Value = serde_json::from_str(&read("model-result.json")).unwrap();
    // The noise of S12 alone makes 1.1 %.
    assert!(
        metric(&stored, "s_error_median_held_out") < 0.013 && metric(&stored, "id_error") < 5e-4
    );
    for (name, wanted) in [("VT0", -2.36), ("alpha", 0.4), ("Cgs0", 2.878e-12), ("nVt", 0.0465)] {
        assert!(
            (stored["parameters"][name]["value"].as_f64().unwrap() / wanted - 1.0).abs() < 0.03,
            "{name}"
        );
    }
    assert_has(&read("report.html"), "href=\"model-report.html\"");
    ["DC currents", "gm, gds and capacitances", "S21"]
        .iter()
        .for_each(|words| assert_has(&read("model-report.html"), words));
    assert_eq!(
        files.fetbench(&format!("extract model {} --json", files.run_file("run.h5"))).json(),
        stored
    );

    let dc = files.fetbench(&format!("simulate dc {id} --vgs -2.5 --vds 4,8 --json")).json();
    assert!(
        (column(&dc, "dc", "id")[1] / column(&stored, "fit", "id_model")[1] - 1.0).abs() < 1e-7
    );
    let s21 = |model: &str| {
        let result = files
            .fetbench(&format!(
                "simulate s-parameters {model} --vgs -1.9 --vds 17 --frequency 5GHz --json"
            ))
            .json();
        column(&result, "s_parameters", "s21_im")[0]
    };
    assert!((s21(&files.run_file("table-model.toml")) / s21(&id) - 1.0).abs() < 0.03);
}

#[test]
fn exported_s_parameters_and_currents_can_be_extracted_again() {
    let files = with_examples();
    files.fetbench("export m.toml hot.mdif --vgs -2.6:-0.6:0.4 --vds 2,5,10,20,40 --frequency 1GHz:20GHz:1GHz").ok();
    files
        .fetbench(
            "export m.toml cold.mdif --vgs -8,-6,1,1.05,1.1 --vds 0 --frequency 1GHz:20GHz:1GHz",
        )
        .ok();
    files.fetbench("simulate dc m.toml --vgs -3:0.5:0.5 --vds 0:20:1 --out curves").ok();
    let result = files.fetbench("extract model hot.mdif cold.mdif curves/dc.csv --fix disp_gg=0,DISP_GD=0 --out again --json").json();
    assert!(
        metric(&result, "s_error_max") < 2e-3 && metric(&result, "id_error") < 1e-4,
        "{}",
        result["metrics"]
    );
    assert_eq!((metric(&result, "hot_biases"), metric(&result, "points")), (30.0, 203.0));
    let power = |model: &str| {
        let options = "--idq 100mA --vds 28 --frequency 2GHz --power 20 --source 5+8j --load 25+8j,short --json";
        column(
            &files.fetbench(&format!("simulate power-sweep {model} {options}")).json(),
            "sweep",
            "pout_dbm",
        )[0]
    };
    assert!((power("again") - power("m.toml")).abs() < 0.05);
}

#[test]
fn iv_tables_with_faults_get_a_message_that_names_the_cause() {
    let files = with_examples();
    let dc = files.fetbench("simulate dc m.toml --vgs -3:0:0.5 --vds 0:20:2 --json").json();
    let [vgs, vds, id] = ["vgs", "vds", "id"].map(|name| column(&dc, "dc", name));
    let table = |rows: usize, factor: f64| {
        let rows: String = (0..rows)
            .map(|row| format!("{},{},{}\n", vgs[row], vds[row], factor * id[row]))
            .collect();
        files.write("iv.csv", format!("vgs,vds,id\n{rows}"));
    };
    table(77, 1000.0);
    files
        .fetbench("extract iv iv.csv")
        .fails(2, &["iv.csv", "seems to be in mA", "--current-unit mA"]);
    let result = files
        .fetbench("extract iv iv.csv --current-unit mA --model angelov --out fit --json")
        .json();
    assert!(
        (metric(&result, "id_peak") - id[76]).abs() < 1e-12 && metric(&result, "id_error") < 0.02
    );
    assert!(!files.read("fit/model.toml").contains("[charges]"));
    assert_has(&files.fetbench("export fit fet.va").stderr, "no capacitances");
    table(9, 1.0);
    files.fetbench("extract iv iv.csv").fails(2, &["too few points"]);
    table(77, f64::NAN);
    files.fetbench("extract iv iv.csv").fails(2, &["too few points", "NaN"]);
    table(77, 1.0);
    files.edit("iv.csv", &id[40].to_string(), "NaN");
    assert_has(
        &files.fetbench("extract iv iv.csv").ok(),
        "drain current is NaN or missing: (vgs, vds) = (-1.5 V, 14 V)",
    );
    for (options, words) in [
        ("--fix VTO=-2", "did you mean `VT0`?"),
        ("--fix P1=1", "it belongs to the model angelov"),
        ("--fix VST=0", "VST must be above zero"),
        ("--fix Cpg=20", "has no unit"),
        ("--bound VT0=0..-1", "lower bound of VT0 is above"),
        ("--bound Rs=0..1", "I/V curves say nothing of Rs"),
        ("--fix psat=1 --bound psat=0..", "twice"),
    ] {
        files.fetbench(&format!("extract iv iv.csv {options}")).fails(2, &[words]);
    }
    files.fetbench("extract model iv.csv").fails(2, &["needs S-parameters"]);
}

#[test]
fn the_example_circuit_runs_in_every_analysis_and_has_its_reports() {
    let files = with_examples();
    for (arguments, plotted) in [
        ("dc circuits/amplifier.toml --vgs -3,-2 --set vds=0:28:4", "q1_ids"),
        ("s-parameters circuits/amplifier.toml --frequency 1GHz:3GHz:0.1GHz", "S21"),
        (
            "transient circuits/amplifier.toml --times 0:2ns:20ps --frequency 2GHz --power 20",
            "node_out",
        ),
        (
            "transient m.toml --vgs -2 --waveform vds=1us:25,1.1us:45 --times 1us:1ms:5/dec",
            "fet_vds",
        ),
        (
            "power-sweep circuits/amplifier.toml --frequency 2GHz --power 0:28:2",
            "Intrinsic load lines",
        ),
    ] {
        let result = files.fetbench(&format!("simulate {arguments} --out out --json")).json();
        assert_eq!(metric(&result, "unconverged"), 0.0, "{arguments}");
        assert_has(&files.read("out/report.html"), plotted);
    }
    files.write("loads.csv", "gamma_re;gamma_im\n0;0\n-0,2;0,1\n");
    let swept = files.fetbench("simulate power-sweep circuits/amplifier.toml --frequency 2GHz --power 0:28:2 --loads loads.csv --json").json();
    let alone: Value = serde_json::from_str(&files.read("out/result.json")).unwrap();
    assert_eq!(column(&swept, "sweep", "pae")[..15], column(&alone, "sweep", "pae"));
    assert_eq!(column(&swept, "loads", "gamma_re"), [0.0, -0.2]);
}

#[test]
fn slips_in_models_circuits_and_options_are_named() {
    let files = with_examples();
    let run = "simulate dc circuits/amplifier.toml";
    for (file, old, new, words) in [
        (
            "models/gan-3mm.toml",
            "format_version = 1",
            "format_version = 2",
            "from a newer fetbench",
        ),
        ("models/gan-3mm.toml", "VST =", "# VST =", "the current cannot do without VST"),
        ("models/gan-3mm.toml", "Rgs = \"", "Rgs = \"-", "Rgs cannot be negative"),
        ("models/gan-3mm.toml", "Rgs =", "Rs =", "Rs does not belong here"),
        ("models/gan-3mm.toml", " pF\"  ", " pH\"  ", "wrong unit"),
        ("circuits/amplifier.toml", "gate = \"gate\"", "gate = \"=1+1\"", "a name has"),
        (
            "circuits/amplifier.toml",
            "port = \"input\"",
            "port = \"inputs\"",
            "did you mean `input`?",
        ),
        (
            "circuits/amplifier.toml",
            "[\"vdd\", \"drain\"]",
            "[\"vdd\", \"0\"]",
            "`vds` is shorted at DC",
        ),
        (
            "circuits/amplifier.toml",
            "impedance = \"50\"",
            "impedance = [50, \"shrt\"]",
            "not an impedance",
        ),
    ] {
        let before = files.read(file);
        files.edit(file, old, new);
        files.fetbench(run).fails(2, &[words, file.rsplit('/').next().unwrap()]);
        files.write(file, before);
    }
    for (arguments, words) in [
        ("simulate dc m.toml --vgs -2", "needs --vds"),
        ("simulate dc m.toml --idq 50A --vds 28", "no gate voltage gives 50 A"),
        ("simulate dc m.toml --vgs 0:1:1e-4 --vds 0:1:1e-4", "is the most"),
        ("simulate dc recipes/dc-iv.toml", "neither a model file nor a circuit"),
        (
            "simulate power-sweep m.toml --vgs -2,-1 --vds 28 --frequency 1GHz --power 0",
            "one value of `vgs`",
        ),
        ("simulate transient m.toml --vgs -2 --vds 28 --times 1ns --load 20+5j", "one resistance"),
        ("export m.toml fet.txt", "extension"),
        ("export m.toml m.toml --format spice", "not written over"),
        ("export m.toml fet.va --name 1st", "cannot name a model"),
        ("export m.toml fet.s2p --vgs -2,-1 --vds 28 --frequency 1GHz", "one bias"),
    ] {
        files.fetbench(arguments).fails(2, &[words]);
    }
}

#[test]
fn a_note_in_a_model_stays_a_comment_in_its_exports() {
    let files = with_examples();
    files.edit("m.toml", "[data]", "notes = [\"a\\n.control\\rshell ls \\\\\"]\n[data]");
    for (format, marker) in [("spice", "*"), ("verilog-a", "//")] {
        assert_has(
            &files.fetbench(&format!("export m.toml --format {format}")).ok(),
            &format!("\n{marker} Note: a .control shell ls /\n"),
        );
    }
}

#[test]
fn model_files_of_format_1_keep_their_meaning() {
    for (file, wanted) in [("model", 6.81230), ("angelov-model", 7.39514), ("table-model", 6.80760)]
    {
        let files = Scratch::new();
        files.write("m.toml", std::fs::read(format!("{FIXTURES}/{file}.toml")).unwrap());
        let result = files
            .fetbench("simulate s-parameters m.toml --vgs -2 --vds 28 --frequency 2GHz --json")
            .json();
        let found = column(&result, "s_parameters", "s21_im")[0];
        assert!((found - wanted).abs() < 1e-5, "{file}: {found}");
    }
}
