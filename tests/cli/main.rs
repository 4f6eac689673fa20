//! The program, driven as its users drive it.

mod bench;
mod blur;
mod empty;
mod endings;
mod engine;
mod explain;
mod files;
mod fourier;
mod large;
mod manual;
mod noise;
mod paper;
mod refusals;
mod restoration;
mod resume;
mod solve;
mod tomo;
mod tools;
