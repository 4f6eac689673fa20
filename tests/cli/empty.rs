//! Frames and wedges of one constant beside noisy data.

use ndarray::{Array2, Array3, ArrayD, s};

use crate::bench::*;

fn framed(picture: &ArrayD<f32>, [top, left]: [usize; 2], value: f32) -> Array2<f32> {
    let mut framed = Array2::from_elem((picture.shape()[0] + top + 1, picture.shape()[1] + 2 * left), value);
    framed.slice_mut(s![top..top + picture.shape()[0], left..left + picture.shape()[1]]).assign(picture);
    framed
}

#[test]
fn a_frame_comes_back_as_it_was_and_changes_nothing_inside() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1 --sigma 8 -o in.npy");
    for (line, margins, value) in [
        ("denoise", [60, 90], 0.0),
        ("denoise --patch", [1, 0], 0.0),
        ("denoise --l1", [7, 2], 300.0),
        ("deconv --psf-sigma 1", [40, 40], -5.0),
    ] {
        bench.save("framed.npy", &framed(&bench.load("in.npy"), margins, value));
        bench.run(&format!("{line} in.npy -o plain.npy"));
        let report = bench.run(&format!("{line} framed.npy -o out.npy"));
        assert!(bench.load("out.npy") == framed(&bench.load("plain.npy"), margins, value).into_dyn(), "{line}");
        assert!(warnings(&report).is_empty() && number(&report, "empty") > 0.0, "{report}");
    }
}

#[test]
fn a_frame_may_have_several_values() {
    let bench = Bench::new();
    bench.run("simulate blur camera.png --psf-sigma 1 --sigma 8 -o in.npy");
    bench.run("deconv --psf-sigma 1 in.npy -o plain.npy");
    for [inner, outer] in [[[9, 9], [20, 20]], [[30, 0], [0, 25]]] {
        let mounted = |name: &str| framed(&framed(&bench.load(name), inner, 0.0).into_dyn(), outer, 255.0);
        bench.save("framed.npy", &mounted("in.npy"));
        assert!(warnings(&bench.run("deconv --psf-sigma 1 framed.npy -o out.npy")).is_empty());
        assert!(bench.load("out.npy") == mounted("plain.npy").into_dyn());
    }
}

#[test]
fn wedges_stay_empty_in_colour_in_stacks_and_in_tiles() {
    let bench = Bench::new();
    let picture = bench.load("camera.png");
    bench.save("stack.npy", &Array3::from_shape_fn((64, 64, 20), |(y, x, z)| picture[[100 + y, 80 + x + z]]));
    for (source, options) in
        [("astronaut.png", ""), ("astronaut.png", "--max-memory 1500K"), ("stack.npy", "--axes YXZ")]
    {
        bench.run(&format!("simulate noise {source} --sigma 15 -o in.npy --truth truth.npy"));
        let mut wedged = bench.load("in.npy");
        let is_empty = |place: &ndarray::IxDyn| 3 * place[0] + 2 * place[1] < 150;
        wedged.indexed_iter_mut().filter(|(place, _)| is_empty(place)).for_each(|(_, value)| *value = 0.0);
        bench.save("wedged.npy", &wedged);
        let [plain, beside_wedge] = ["in.npy", "wedged.npy"].map(|input| {
            assert!(
                warnings(&bench.run(&format!("denoise {input} {options} -o out.npy")))
                    .iter()
                    .all(|&code| code == "axes_guessed")
            );
            let errors = bench.load("out.npy") - bench.load("truth.npy");
            errors
                .indexed_iter()
                .filter(|(place, _)| !is_empty(place))
                .map(|(_, error)| f64::from(error * error))
                .sum::<f64>()
        });
        assert_near(beside_wedge, plain, 0.04);
        assert!(
            bench.load("out.npy").indexed_iter().all(|(place, &value)| value == 0.0 || !is_empty(&place)),
            "{source}"
        );
    }
}

#[test]
fn faint_photons_and_drawings_on_black_are_data() {
    let bench = Bench::new();
    for simulation in ["noise phantom --gain 100", "blur phantom --psf-sigma 1.5", "noise phantom"] {
        bench.run(&format!("simulate {simulation} -o in.png"));
        assert!(bench.run("denoise in.png")["empty"].is_null(), "{simulation}");
    }
}
