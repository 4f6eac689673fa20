//! The `ame` program.

fn main() -> std::process::ExitCode {
    ame::run_command_line()
}
