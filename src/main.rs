fn main() -> std::process::ExitCode {
    mcxlint::run(std::env::args_os())
}
