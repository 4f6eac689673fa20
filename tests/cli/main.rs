//! The program, driven as its users drive it.

mod bench;
mod blur;
mod fourier;
mod noise;
mod refusals;
mod restoration;
mod solve;
mod tomo;
mod tools;
