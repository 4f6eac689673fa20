//! The program, driven as its users drive it.

mod bench;
mod refusals;
mod restoration;
mod tools;
