fn main() -> std::process::ExitCode {
    ctdap::cli::main()
}
