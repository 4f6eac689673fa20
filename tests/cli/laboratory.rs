//! `ame tomo` with point sources, flawed detectors and scans as they are stored. The data are exact chords of balls.

use ndarray::{Array2, Array3, ArrayD, Axis, s};

use crate::bench::*;

const SIDE: usize = 64;
const SOURCE: &str = "--source-axis 50 --source-detector 200 --pitch 2";
const DISTANCE: f32 = 100.0;
const PARALLEL: f32 = 1e4;
/// The centre, the radius and the value of each.
const BALLS: [([f32; 3], f32, f32); 3] =
    [([2.0, -1.0, 0.0], 22.0, 1.0), ([9.0, 6.0, 3.0], 7.0, 1.0), ([-8.0, -7.0, -2.0], 5.0, -0.7)];

fn offset(at: usize, count: usize) -> f32 {
    at as f32 - (count - 1) as f32 / 2.0
}

/// Views, rows and columns, over so many `degrees`, with a little noise.
fn projections(bench: &Bench, shape: [usize; 3], degrees: f32, distance: f32, centre: f32) -> Array3<f32> {
    let integral = |view: usize, z: f32, t: f32| {
        let (sin, cos) = f64::from(degrees * view as f32 / shape[0] as f32).to_radians().sin_cos();
        let source = nalgebra::Vector3::new(sin, -cos, 0.0) * f64::from(distance);
        let ray = (nalgebra::Vector3::new(f64::from(t) * cos, f64::from(t) * sin, z.into()) - source).normalize();
        let chord = |&(place, radius, value): &([f32; 3], f32, f32)| {
            let miss = (nalgebra::Vector3::from(place.map(f64::from)) - source).cross(&ray).norm() as f32;
            2.0 * value * (radius * radius - miss * miss).max(0.0).sqrt()
        };
        BALLS.iter().map(chord).sum::<f32>()
    };
    let exact = Array3::from_shape_fn(shape, |(view, row, column)| {
        [-0.33, 0.0, 0.33]
            .map(|part| integral(view, offset(row, shape[1]), column as f32 - centre + part))
            .iter()
            .sum::<f32>()
            / 3.0
    });
    exact + bench.noise(&[shape[0] * shape[1], shape[2]], 0.2, 0.0).into_shape_with_order(shape).unwrap()
}

fn sinogram(bench: &Bench, views: usize, degrees: f32, distance: f32, centre: f32) -> Array2<f32> {
    projections(bench, [views, 1, SIDE], degrees, distance, centre).remove_axis(Axis(1))
}

/// Relative to the balls, on the result's own grid and within the circle that all views see.
fn error(image: &ArrayD<f32>) -> f32 {
    let side = image.shape()[image.ndim() - 1];
    let slices = image.len() / (side * side);
    let (mut misfit, mut power) = (0.0, 0.0);
    for (index, value) in image.iter().enumerate() {
        let place =
            [offset(index % side, side), -offset(index / side % side, side), offset(index / (side * side), slices)];
        let inside = |&(centre, radius, value): &([f32; 3], f32, f32)| {
            let distance = (0..3).map(|axis| (place[axis] - centre[axis]).powi(2)).sum::<f32>().sqrt();
            value * (radius - distance + 0.5).clamp(0.0, 1.0)
        };
        let truth: f32 = BALLS.iter().map(inside).sum();
        misfit += f32::from(place[0].hypot(place[1]) < 0.45 * side as f32) * (value - truth).powi(2);
        power += truth * truth;
    }
    (misfit / power).sqrt()
}

#[track_caller]
fn restored<D: ndarray::Dimension>(
    bench: &Bench,
    data: &ndarray::Array<f32, D>,
    options: &str,
) -> (f32, serde_json::Value) {
    bench.save("in.npy", data);
    let report = bench.run(&format!("tomo in.npy {options} -o out.npy"));
    (error(&bench.load("out.npy")), report)
}

#[test]
fn a_fan_beam_is_reconstructed_about_the_axis_that_it_shows() {
    let bench = Bench::new();
    for (views, degrees, method, most) in
        [(180, 360.0, "--fbp", 0.09), (120, 240.0, "--fbp", 0.1), (30, 360.0, "--l1", 0.05)]
    {
        let data = sinogram(&bench, views, degrees, DISTANCE, 33.2);
        let (error, report) = restored(&bench, &data, &format!("--angles 0:{degrees} {SOURCE} {method}"));
        assert!(error < most && warnings(&report).is_empty() && report["beam"] == "fan", "{degrees} {error} {report}");
        assert!((number(&report, "center") - 33.2).abs() < 0.2, "{report}");
    }
}

#[test]
fn a_cone_beam_gives_one_volume_even_of_a_sample_that_is_longer() {
    let bench = Bench::new();
    let options = format!("--axes AZX --angles 0:360 {SOURCE}");
    let (error, report) =
        restored(&bench, &projections(&bench, [120, 52, SIDE], 360.0, DISTANCE, 31.5), &format!("{options} --fbp"));
    assert!(error < 0.14 && report["beam"] == "cone" && warnings(&report).is_empty(), "{error} {report}");
    let few = projections(&bench, [24, 16, SIDE], 360.0, DISTANCE, 31.5);
    let [plain, sharp] = ["--fbp", "--l1"].map(|method| restored(&bench, &few, &format!("{options} {method}")).0);
    assert!(sharp < 0.06 && sharp < 0.4 * plain, "{plain} {sharp}");
}

#[test]
fn a_half_acquisition_shows_all_that_it_saw() {
    let bench = Bench::new();
    for (distance, source) in [(PARALLEL, ""), (DISTANCE, SOURCE)] {
        let data = sinogram(&bench, 240, 360.0, distance, 6.3).slice(s![.., ..36]).to_owned();
        let (error, report) = restored(&bench, &data, &format!("--angles 0:360 {source} --fbp"));
        assert!(error < 0.1 && report["half_acquisition"] == true && warnings(&report).is_empty(), "{error} {report}");
        assert!(
            (number(&report, "center") - 6.3).abs() < 0.25 && bench.load("out.npy").shape() == [58, 58],
            "{report}"
        );
    }
}

#[test]
fn stripes_of_every_kind_are_seen_and_removed() {
    let bench = Bench::new();
    let clean = sinogram(&bench, 120, 180.0, PARALLEL, 31.5);
    let options = "--center 31.5 --l1";
    let (least, report) = restored(&bench, &clean, options);
    assert!(warnings(&report).is_empty(), "{report}");
    assert!(restored(&bench, &clean, &format!("{options} --rings")).0 < 1.02 * least);
    let everywhere = bench.noise(&[SIDE], 1.0, 0.0).into_dimensionality::<ndarray::Ix1>().unwrap();
    type Fault<'a> = &'a dyn Fn(&mut Array2<f32>);
    let faults: [Fault<'_>; 4] = [
        &|data| data.column_mut(45).fill(10.0),
        &|data| data.slice_mut(s![30..90, 25]).mapv_inplace(|value| value + 5.0),
        &|data| data.slice_mut(s![.., 36..42]).mapv_inplace(|value| value + 4.0),
        &|data| *data += &everywhere,
    ];
    for (number, fault) in faults.into_iter().enumerate() {
        let mut data = clean.clone();
        fault(&mut data);
        let (kept, report) = restored(&bench, &data, options);
        let removed = restored(&bench, &data, &format!("{options} --rings")).0;
        assert!(removed - least < 0.6 * (kept - least), "{number}: {least} {kept} {removed}");
        assert!(warnings(&report).contains(&"rings"), "{number}: {report}");
    }
}

#[test]
fn zingers_are_left_out_and_a_fading_beam_is_corrected() {
    let bench = Bench::new();
    let clean = sinogram(&bench, 90, 180.0, PARALLEL, 31.5);
    let (least, report) = restored(&bench, &clean, "--fbp");
    assert!(report.get("outliers").is_none() && report.get("air").is_none());
    let mut struck = clean.clone();
    [[5, 30], [40, 2], [70, 41]].into_iter().for_each(|place| struck[place] = -30.0);
    let (error, report) = restored(&bench, &struck, "--fbp");
    assert!(error < 1.02 * least && report["outliers"]["removed"] == 3 && warnings(&report).is_empty(), "{report}");
    assert!(restored(&bench, &struck, "--fbp --outliers keep").0 > 1.2 * least);

    let (error, report) =
        restored(&bench, &(clean + Array2::from_shape_fn((90, 1), |(view, _)| 2.0 + view as f32 / 18.0)), "--fbp");
    assert!(error < 1.05 * least && warnings(&report).is_empty(), "{error} {least} {report}");
    assert_near(report["air"][1].as_f64().unwrap(), 6.95, 0.03);
}

#[test]
fn a_geometry_that_does_not_fit_is_named() {
    let bench = Bench::new();
    for (degrees, distance, options, cure) in [
        (360.0, PARALLEL, String::new(), "--angles 0:360"),
        (180.0, PARALLEL, "--angles 0:360".into(), "--angles 0:180"),
        (180.0, PARALLEL, "--angles 0:3.1416".into(), "--angle-unit rad"),
        (180.0, PARALLEL, "--center 27".into(), "--center"),
        (360.0, DISTANCE, "--angles 0:360".into(), "fan beam"),
        (360.0, DISTANCE, format!("--angles 0:-360 {SOURCE}"), "sense of rotation"),
    ] {
        bench.save("in.npy", &sinogram(&bench, 120, degrees, distance, 31.5));
        bench.refuses(&format!("tomo in.npy --fbp {options}"), 0, &["warning", cure]);
    }
    bench.refuses("tomo in.npy --source-axis 50", 2, &["--source-detector and --pitch"]);
    bench.refuses("tomo in.npy --source-axis 50 --source-detector 40 --pitch 1", 2, &["beyond the axis"]);
    bench.refuses("tomo in.npy --source-axis 50 --source-detector 200 --pitch 10", 1, &["source would lie", "unit"]);
}

#[test]
fn views_in_files_slabs_and_shards_give_the_same_slices() {
    let bench = Bench::new();
    let data = projections(&bench, [40, 48, SIDE], 180.0, PARALLEL, 31.5);
    assert!(restored(&bench, &data, "--axes AZX --fbp").0 < 0.2);
    std::fs::create_dir(bench.path("scan")).unwrap();
    for (number, view) in data.outer_iter().enumerate() {
        bench.save(&format!("scan/view{number}.tif"), &view.to_owned());
    }
    bench.refuses("tomo scan --fbp --out-dir apart", 0, &["--projections"]);
    bench.run("tomo scan/ --projections --fbp");
    bench.run("tomo in.npy --axes AZX --fbp --max-memory 1M -o slabs.npy");
    for part in ["2/3", "1/3", "3/3"] {
        bench.run(&format!("tomo scan --projections --fbp --shard {part} -o shards.npy"));
    }
    for result in ["scan.ame.tif", "slabs.npy", "shards.npy"] {
        assert_eq!(bench.load(result), bench.load("out.npy"), "{result}");
    }
    bench.refuses("tomo scan --projections -o scan/view3.tif", 2, &["overwrite"]);
    bench.save("scan/view17.tif", &Array2::zeros((48, 60)));
    bench.refuses("tomo scan --projections", 1, &["differ in size", "view17.tif"]);
}

#[test]
fn hdf5_scans_bring_their_flats_angles_and_pixel_size() {
    let bench = Bench::new().with_scans(&["exchange.h5", "nxtomo.nxs"]);
    bench.run("tomo exchange.h5 --fbp --center 11.5 -o expected.npy");
    assert_near(bench.load("expected.npy").slice(s![1, 10..14, 14..18]).mean().unwrap().into(), 0.1, 0.03);
    let report = bench.run("tomo nxtomo.nxs --fbp --center 11.5 -o out.mrc");
    assert!(bench.distance("out.mrc", "expected.npy") < 1e-5 && !warnings(&report).contains(&"angles_in_radians"));
    let cell = f32::from_le_bytes(bench.bytes("out.mrc")[40..44].try_into().unwrap());
    assert_near(cell.into(), 24.0 * 2e4, 1e-6);
}
