//! The `fetbench` program.

fn main() -> std::process::ExitCode {
    fetbench::main()
}
