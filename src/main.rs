fn main() -> std::process::ExitCode {
    pghoist::run()
}
