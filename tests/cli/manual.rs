//! The commands in the README and the manual: `sh` blocks run as written, and `text` blocks name real options.

use crate::support::{Scratch, Server, assert_has, wait_until};
use std::process::{Child, Stdio};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// `.ci/run` and `benches/all` are what runs these, or they need a machine of one's own.
const ELSEWHERE: [&str; 5] = ["cargo", "packaging/", "benches/", "sudo", "FETBENCH_"];

struct Background(Child);

impl Drop for Background {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

fn lines_of(page: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(format!("{ROOT}/{page}")).unwrap().replace("\\\n", " ");
    let blocks = text
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    blocks
        .flat_map(str::lines)
        .map(|line| line.split(" # ").next().unwrap().trim().into())
        .collect()
}

fn words_of(line: &str) -> Vec<&str> {
    let pieces = line.split(if line.contains('\'') { '\'' } else { '"' }).enumerate();
    pieces
        .flat_map(
            |(k, piece)| if k % 2 == 1 { vec![piece] } else { piece.split_whitespace().collect() },
        )
        .collect()
}

fn pages() -> Vec<String> {
    let names = std::fs::read_dir(format!("{ROOT}/docs"))
        .unwrap()
        .map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    names.filter(|name| name.ends_with(".md")).chain(["README.md".into()]).collect()
}

fn simulator(files: &Scratch, arguments: &str) -> Background {
    std::fs::remove_file(files.path("sim.toml")).ok();
    let process = Background(files.spawn(arguments));
    wait_until("the bench is written", || files.path("sim.toml").exists());
    process
}

/// A reader has profiles, a bench, and two files of their own.
fn follow(page: &str) {
    let files = Scratch::new();
    files.fetbench("init").ok();
    files.fetbench("export models/gan-3mm.toml sweep.mdif --vgs -3:0:0.5 --vds 0,2,5,10,20,28 --frequency 1GHz:20GHz:1GHz").ok();
    files.fetbench("simulate dc models/gan-3mm.toml --vgs -3:0:0.5 --vds 0:28:2 --out own").ok();
    files.write("curves.csv", files.read("own/dc.csv"));
    let mut _bench = simulator(&files, "sim --write-bench sim.toml");
    ["bench.toml", "benches/example.toml"]
        .into_iter()
        .for_each(|name| files.write(name, files.read("sim.toml")));
    let mut daemon: Option<Server> = None;
    for line in lines_of(page, "sh") {
        println!("{page}: {line}");
        let route = line.split_once(":8417").map(|(_, route)| route);
        match words_of(&line)[..] {
            ["fetbench", "sim", ref rest @ ..] => {
                _bench = simulator(&files, &format!("sim {}", rest.join(" ")))
            }
            ["fetbench", "serve", ref rest @ ..] => {
                drop(daemon.take());
                daemon = Some(Server::start(
                    &files,
                    &format!("serve {} --listen 127.0.0.1:0", rest.join(" ")),
                ));
            }
            ["fetbench", first, ref rest @ ..] => {
                let mut command = files.command(first);
                command.args(rest).envs(daemon.iter().map(|own| ("FETBENCH_LISTEN", &own.address)));
                crate::support::Finished::of(command.stdin(Stdio::null()).spawn().unwrap()).ok();
            }
            ["curl", "-d", body, _] => assert!(
                daemon.as_ref().unwrap().ask(&format!("POST {}", route.unwrap()), body).0 < 300
            ),
            ["curl", "-N", _] if route == Some("/api/events") => {
                assert_eq!(daemon.as_ref().unwrap().events().next().unwrap().0, "queue")
            }
            _ => assert!(
                ELSEWHERE.iter().any(|start| line.starts_with(start)),
                "nothing runs `{line}`"
            ),
        }
    }
}

#[test]
fn each_example_runs_as_written() {
    let has_examples =
        |page: &String| lines_of(page, "sh").iter().any(|line| line.starts_with("fetbench"));
    let pages = Vec::from_iter(pages().into_iter().filter(has_examples));
    assert!(pages.len() > 10);
    rayon::scope(|scope| pages.iter().for_each(|page| scope.spawn(|_| follow(page))));
}

#[test]
fn each_synopsis_names_real_options() {
    let files = Scratch::new();
    for line in pages()
        .iter()
        .flat_map(|page| lines_of(page, "text"))
        .filter(|line| line.starts_with("fetbench "))
    {
        let help = files.fetbench(&format!("{} --help", words_of(&line)[1..3].join(" "))).ok();
        line.split([' ', '[', ']'])
            .filter(|word| word.starts_with("--"))
            .for_each(|option| assert_has(&help, option));
    }
}

#[test]
fn each_link_leads_to_a_page_and_a_heading() {
    for page in pages() {
        let path = std::path::Path::new(ROOT).join(&page);
        let text = std::fs::read_to_string(&path).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| Some(rest.split_once(')')?.0))
            .filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            assert!(target.exists(), "{page}: {link}");
            let slug = |heading: &str| {
                heading
                    .trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "")
                    .replace(' ', "-")
            };
            assert!(
                anchor.is_empty()
                    || std::fs::read_to_string(target)
                        .unwrap()
                        .lines()
                        .any(|line| line.starts_with('#') && slug(line) == anchor),
                "{page}: {link}"
            );
        }
    }
}
