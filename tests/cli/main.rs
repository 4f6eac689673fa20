//! The program, driven as its users drive it.

mod bench;
mod blur;
mod camera;
mod empty;
mod endings;
mod engine;
mod explain;
mod files;
mod fits;
mod fourier;
mod joint;
mod large;
mod light;
mod manual;
mod noise;
mod outliers;
mod paper;
mod photographs;
mod refusals;
mod restoration;
mod resume;
mod solve;
mod stacks;
mod tomo;
mod tools;
mod uneven;
