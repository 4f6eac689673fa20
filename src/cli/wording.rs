//! The library's errors in the command line's words.
//!
//! The library names a setting as Rust does, between backticks: `max_memory`, `Boundary::Open`.

use crate::error::Error;

/// Settings whose flag is not their own name with hyphens.
const FLAGS: [(&str, &str); 10] = [
    ("trajectory", "--traj"),
    ("tolerance", "--tol"),
    ("max_iterations", "--max-iter"),
    ("Psf::Gaussian", "--psf-sigma"),
    ("Psf::Disk", "--psf-disk"),
    ("Psf::Motion", "--psf-motion"),
    ("Psf::Measured", "--psf"),
    ("Prior::", "--"),
    ("NoiseModel::", "--noise "),
    ("Select::", "--select "),
];

/// An error and its causes, on one line.
pub(crate) fn explain(error: &anyhow::Error) -> String {
    let word = |cause: &(dyn std::error::Error + 'static)| {
        let own = cause.downcast_ref::<Error>().or(cause.downcast_ref::<Box<Error>>().map(|boxed| &**boxed));
        match own {
            Some(Error::Options(message) | Error::Data(message) | Error::TooLarge(message)) => with_flags(message),
            _ => cause.to_string(),
        }
    };
    error.chain().map(word).collect::<Vec<_>>().join(": ")
}

fn with_flags(message: &str) -> String {
    let mut worded = String::new();
    let mut rest = message;
    while let Some((before, after)) = rest.split_once('`') {
        worded += before;
        match after.split_once('`').and_then(|(setting, after)| Some((flag(setting)?, after))) {
            Some((flag, after)) => {
                worded += &flag;
                rest = after;
            }
            None => {
                worded.push('`');
                rest = after;
            }
        }
    }
    worded + rest
}

/// `None` if the program has no such flag, as for a backtick in a file's name.
fn flag(setting: &str) -> Option<String> {
    let flag = match FLAGS.iter().find(|(name, _)| setting.starts_with(name)) {
        Some((name, flag)) => format!("{flag}{}", setting[name.len()..].to_lowercase()),
        None => format!("--{}", setting.to_lowercase().replace('_', "-").replace("::", " ")),
    };
    let long = flag[2..].split(' ').next()?;
    let program = <super::arguments::Cli as clap::CommandFactory>::command();
    let mut arguments = program.get_subcommands().flat_map(clap::Command::get_arguments);
    arguments.any(|argument| argument.get_long() == Some(long)).then_some(flag)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_become_flags_and_other_text_stays() {
        let worded = with_flags("`Prior::L1`, `Boundary::Open`, `max_iterations`, `coil_maps` and a`b`.png`");
        assert_eq!(worded, "--l1, --boundary open, --max-iter, --coil-maps and a`b`.png`");
    }

    #[test]
    fn the_library_s_refusals_name_no_flag_and_only_settings_that_have_one() {
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/src");
        let is_of_library =
            |entry: &walkdir::DirEntry| !["cli", "simulate"].iter().any(|name| entry.file_name() == *name);
        let mut seen = 0;
        for entry in walkdir::WalkDir::new(source).into_iter().filter_entry(is_of_library) {
            let text = std::fs::read_to_string(entry.unwrap().path()).unwrap_or_default();
            for message in text.split("refuse!(").skip(1).filter_map(|call| call.split('"').nth(1)) {
                let is_worded = message.contains("::{") || !with_flags(message).contains('`');
                assert!(!message.contains("--") && is_worded, "{message}");
                seen += usize::from(message.contains('`'));
            }
        }
        assert!(seen > 20);
    }
}
