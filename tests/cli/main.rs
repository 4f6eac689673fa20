//! The program, driven as its users drive it.

mod bench;
mod blur;
mod refusals;
mod restoration;
mod tools;
