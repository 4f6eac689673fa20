//! The program, driven as its users drive it.

mod bench;
mod blur;
mod files;
mod fourier;
mod large;
mod noise;
mod refusals;
mod restoration;
mod solve;
mod tomo;
mod tools;
