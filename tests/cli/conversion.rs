//! `convert`, and the other formats in extractions.

use crate::real_data::with_data;
use crate::support::*;

#[test]
fn a_run_through_every_format_gives_the_same_model() {
    let lab = Lab::new();
    let (wanted, files) = (column(&lab.run().json(), "intrinsic", "gm"), &lab.files);
    std::fs::create_dir(files.path("split")).unwrap();
    let chain =
        [&files.run_file("")[..], "a.mdm", "b.cti", "c.mdif", "split/bias.y2p"].map(String::from);
    chain
        .windows(2)
        .for_each(|pair| drop(files.fetbench(&format!("convert {} {}", pair[0], pair[1])).ok()));
    files.fetbench("convert split second --to ts").ok();
    files.fetbench("convert second d.citi").ok();
    for input in ["a.mdm", "b.cti", "c.mdif", "second", "d.citi"] {
        let result = files.fetbench(&format!("extract small-signal {input} --json")).json();
        assert_true_extrinsics(&result);
        assert!(
            column(&result, "intrinsic", "gm").iter().zip(&wanted).all(|(found, wanted)| (found
                / wanted
                - 1.0)
                .abs()
                < 1e-3),
            "{input}"
        );
    }
    files.fetbench("convert a.mdm table.csv").ok();
    assert_has(&files.read("table.csv"), "\"freq\",\"s11_re\",\"s11_im\"");
    files.fetbench("convert a.mdm ./a.mdm").fails(2, &["would replace itself"]);
    files.fetbench("convert a.mdm a.s3p").fails(2, &["name it *.s2p"]);
    files.fetbench("convert a.mdm a.xls").fails(2, &["no known extension"]);
    std::fs::File::create(files.path("huge.s2p")).unwrap().set_len(1 << 31).unwrap();
    files.fetbench("convert huge.s2p a.ts").fails(2, &["larger than 1 GiB"]);
}

#[test]
fn unusual_columns_are_mapped_in_any_table_and_format() {
    let (files, mut rows) = (Scratch::new(), Vec::new());
    for (re, im) in (0..49).map(|k| (f64::from(k % 7 - 3) / 6.0, f64::from(k / 7 - 3) / 6.0)) {
        rows.push(format!("{re} {im} {}", 40.0 - 9.0 * ((re + 0.1) * (re + 0.1) + im * im)));
    }
    let rows = rows.join("\n");
    files.write("clean.txt", format!("gamma_re gamma_im pout_dbm\n{rows}"));
    files.write(
        "odd.csv",
        format!("Die 7 at 2 GHz\nX;Y;Leistung [dBm]\n{}", rows.replace(' ', ";").replace('.', ",")),
    );
    files.write("odd.mdm", format!("BEGIN_DB\n#x y leistung\n{rows}\nEND_DB\n"));
    let wanted = files.fetbench("extract load-pull clean.txt --json").json();
    files.fetbench("extract load-pull odd.csv").fails(2, &["odd.csv"]);
    for name in ["odd.csv", "odd.mdm"] {
        let found = files
            .fetbench(&format!(
                "extract load-pull {name} --json --columns gamma_re=1,gamma_im=y,pout=Leistung"
            ))
            .json();
        assert_eq!(found["tables"]["optima"], wanted["tables"]["optima"]);
    }
}

#[test]
#[ignore = "needs FETBENCH_REAL_DATA"]
fn every_file_of_networks_or_sweeps_converts_and_extractions_take_them() {
    let (files, mut folders, mut count) = (with_data(), vec![std::path::PathBuf::from("data")], 0);
    while let Some(folder) = folders.pop() {
        for path in files
            .path(folder.to_str().unwrap())
            .read_dir()
            .unwrap()
            .map(|entry| folder.join(entry.unwrap().file_name()))
        {
            let name = path.file_name().unwrap().to_str().unwrap();
            if files.path(path.to_str().unwrap()).is_dir() {
                folders.push(path);
            } else if rf::dataset::Format::of_extension(name.rsplit('.').next().unwrap()).is_some()
                && !name.starts_with("UTD_LP")
            {
                let finished = Finished::of(
                    files.command("convert").arg(&path).arg("out.mdif").spawn().unwrap(),
                );
                // These two have a header, and nothing else.
                if ["ex_1.ts", "comments.s3p"].contains(&name) {
                    finished.fails(2, &["no network data"])
                } else {
                    drop(finished.ok())
                }
                count += 1;
            }
        }
    }
    assert!(count >= 117, "{count}");
    let curves = "extract iv data/open-short-ihp/fo_vb_RF.mdm --columns vgs=vb,vds=vc,id=ic --json";
    assert_eq!(column(&files.fetbench(curves).json(), "fit", "id").len(), 9 * 81);
    let result =
        files.fetbench("extract iv data/ldmos-and-hemt-hftools/multi_dim_sweep.citi --json").json();
    assert!(
        column(&result, "fit", "id").len() == 78
            && result["metrics"]["id_error"].as_f64().unwrap() < 0.03
    );
}
