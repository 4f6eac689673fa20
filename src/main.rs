//! The `ame` program.

// Python's library has it already.
#[cfg(all(target_os = "linux", not(feature = "python")))]
mod allocator;

fn main() -> std::process::ExitCode {
    ame::run_command_line()
}
