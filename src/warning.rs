//! What the user should know about a result that was nevertheless produced.

use serde::Serialize;

/// A reason to doubt a result, or a guess that was made on the way to it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Warning {
    /// A stable name for programs to match on, such as `not_converged`.
    pub code: &'static str,
    /// The cause and, where there is one, the cure.
    pub message: String,
}

impl Warning {
    pub(crate) fn new(code: &'static str, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }
}

/// Adds those of `more` whose code is new, so that a thousand frames give one warning and not a thousand.
pub(crate) fn merge(warnings: &mut Vec<Warning>, more: impl IntoIterator<Item = Warning>) {
    for warning in more {
        if warnings.iter().all(|known| known.code != warning.code) {
            warnings.push(warning);
        }
    }
}
