//! People's own formats, through the program.

use crate::bench::{Bench, warnings};

fn with_formats(names: &[&str]) -> Bench {
    let bench = Bench::new();
    for name in names {
        bench.put(name, std::fs::read(format!("{}/tests/data/formats/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap());
    }
    bench
}

#[test]
fn a_folder_of_scanners_files_gets_names_that_can_hold_each() {
    let bench = with_formats(&["one.nii.gz", "cells.dv", "film.stk", "runs.dcm"]);
    for name in ["one.nii.gz", "cells.dv", "film.stk"] {
        bench.put(&format!("in/{name}"), bench.bytes(name));
    }
    bench.put("in/IM0001", bench.bytes("runs.dcm"));
    bench.command("denoise in --lambda 0 --out-dir out").assert().success();
    for (input, output) in [
        ("one.nii.gz", "one.ame.nii.gz"),
        ("cells.dv", "cells.dv.ame.tif"),
        ("film.stk", "film.stk.ame.tif"),
        ("runs.dcm", "IM0001.ame.tif"),
    ] {
        assert_eq!(bench.load(&format!("out/{output}")), bench.load(input), "{output}");
    }
    assert!(bench.bytes("out/one.ame.nii.gz").starts_with(&[0x1F, 0x8B]));
    let report = bench.run("denoise one.nii.gz --lambda 0 -o bare.npy");
    assert_eq!(warnings(&report), ["metadata_lost"]);
    assert_eq!(bench.distance("bare.npy", "one.nii.gz"), 0.0);
}

#[test]
fn a_file_of_several_arrays_names_the_option() {
    let bench = with_formats(&["two.npz"]);
    bench.refuses("denoise two.npz", 1, &["--dataset", "picture", "wave"]);
    bench.run("denoise two.npz --dataset picture --lambda 0 -o out.fits.gz");
    assert_eq!(bench.load("out.fits.gz")[[0, 2]], 14.0);
    bench.put("cells.zarr/.zgroup", "{}");
    bench.refuses("denoise cells.zarr", 1, &["Zarr", "numpy.save"]);
}

#[test]
fn the_empty_cells_of_a_map_stay_empty_in_a_tiff_and_no_others_become_so() {
    let bench = with_formats(&["map.tif"]);
    for lambda in [0.0, 0.3] {
        assert!(
            !warnings(&bench.run(&format!("denoise map.tif --lambda {lambda} -o out.tif"))).contains(&"metadata_lost")
        );
        assert_eq!(bench.load("out.tif").mapv(f32::is_nan), bench.load("map.tif").mapv(f32::is_nan));
    }
}

#[test]
fn a_piped_table_comes_out_as_one_with_its_time_in_place() {
    let bench = Bench::new();
    let table = "volts;time\n1,5;0\n2,5;1\n0,5;4\n";
    bench.command("denoise - --lambda 0 --output-format csv").write_stdin(table).assert().success().stdout(table);
    bench.refuses("denoise camera.png -o a.png --output-format csv", 2, &["contradicts"]);
}
