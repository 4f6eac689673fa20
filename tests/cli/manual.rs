//! The manual's commands, completions and manual pages.

use crate::bench::*;

#[test]
fn every_recipe_works_as_typed() {
    let bench = Bench::new();
    for name in ["camera.png", "camera-blurred.png", "astronaut.png", "astronaut-noisy.jpg"] {
        bench.put(&format!("assets/{name}"), bench.bytes(name));
    }
    let commands: Vec<&str> =
        include_str!("../../docs/recipes.md").lines().filter_map(|line| line.strip_prefix("ame ")).collect();
    assert!(commands.len() > 20);
    for command in commands {
        bench.command(command.split(" # ").next().unwrap()).assert().success();
    }
}

#[test]
fn completions_and_manual_pages_know_the_options() {
    let bench = Bench::new();
    let script = bench.command("completions bash").assert().success().get_output().stdout.clone();
    assert!(String::from_utf8(script).unwrap().contains("--psf-sigma"));
    bench.command("man pages").assert().success();
    assert!(String::from_utf8(bench.bytes("pages/ame-tomo.1")).unwrap().contains("rings"));
}
