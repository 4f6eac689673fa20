//! `ame solve`, and the general path under it.

use nalgebra::{DMatrix, DVector};
use ndarray::{Array1, Array2};

use crate::bench::*;

/// The published iteration with periodic first differences, by dense inverses: σ, λ and the solution.
pub fn dense_fixed_point(a: &DMatrix<f64>, b: &DVector<f64>) -> (f64, f64, DVector<f64>) {
    let len = a.ncols();
    let t = DMatrix::from_fn(len, len, |row, column| f64::from(column == (row + 1) % len) - f64::from(column == row));
    let (gram, mut found) = (a.transpose() * a, (0.0, 1.0, DVector::zeros(len)));
    for _ in 0..80 {
        let inverse = (&gram + found.1 * t.transpose() * &t).try_inverse().unwrap();
        let (u, freedom) = (&inverse * a.tr_mul(b), inverse.dot(&gram));
        let variance = (a * &u - b).norm_squared() / (b.len() as f64 - freedom);
        found = (variance.sqrt(), variance * freedom / (&t * &u).norm_squared(), u);
    }
    found
}

/// A Gaussian matrix as `a.npy`, and its noisy product with a built-in signal as `b.npy`.
pub fn gaussian_problem(
    bench: &Bench,
    signal: &str,
    [rows, columns]: [usize; 2],
    seed: u64,
) -> (DMatrix<f64>, DVector<f64>) {
    bench.save("zeros.npy", &Array2::zeros((rows, columns)));
    bench.run(&format!("simulate noise zeros.npy --sigma 1 --seed {seed} -o a.npy"));
    bench.run(&format!("simulate noise {signal} --size {columns} -o truth.npy"));
    let a = DMatrix::from_row_iterator(rows, columns, bench.load("a.npy").into_iter().map(f64::from));
    let clean = &a * DVector::from_iterator(columns, bench.load("truth.npy").into_iter().map(f64::from));
    bench.save("clean.npy", &Array1::from_iter(clean.iter().map(|&value| value as f32)));
    bench.run(&format!("simulate noise clean.npy --sigma 2 --seed {} -o b.npy", seed + 1000));
    (a, DVector::from_iterator(rows, bench.load("b.npy").into_iter().map(f64::from)))
}

#[test]
fn exact_traces_probes_and_subspaces_all_find_the_fixed_point() {
    let bench = Bench::new();
    let (a, b) = gaussian_problem(&bench, "quadratic", [140, 120], 1);
    let (sigma, lambda, u) = dense_fixed_point(&a, &b);
    bench.save("expected.npy", &Array1::from_iter(u.iter().map(|&value| value as f32)));
    for (options, share) in
        [("--select classic --tol 1e-6", 1e-3), ("--select classic --probes 60", 0.1), ("", 0.01), ("--probes 60", 0.1)]
    {
        let report = bench.run(&format!("solve b.npy --matrix a.npy --boundary periodic {options} -o out.npy"));
        assert_near(number(&report, "lambda"), lambda, share);
        assert_near(number(&report, "sigma"), sigma, share / 3.0);
        assert!(bench.distance("out.npy", "expected.npy") < share / 3.0 && warnings(&report).is_empty(), "{options}");
    }
}

#[test]
fn every_option_restores_and_the_matrix_s_units_do_not_matter() {
    let bench = Bench::new();
    gaussian_problem(&bench, "boxcar", [150, 150], 2);
    for options in
        ["--select upre --sigma 2", "--select gcv", "--order 2 --levels 3", "--nonneg", "--l1 --select classic", "--l1"]
    {
        bench.run(&format!("solve b.npy --matrix a.npy {options} -o out.npy"));
        assert_above(if options == "--l1" { 0.1 } else { 0.2 }, bench.distance("out.npy", "truth.npy"));
    }
    bench.save("tiny.npy", &(bench.load("a.npy") * 1e-12));
    for prior in ["--l2", "--l1"] {
        let report = bench.run(&format!("solve b.npy --matrix tiny.npy {prior} -o huge.npy"));
        bench.run(&format!("solve b.npy --matrix tiny.npy {prior} --lambda {} -o again.npy", report["lambda"]));
        bench.run(&format!("solve b.npy --matrix a.npy {prior} -o out.npy"));
        bench.save("back.npy", &(bench.load("huge.npy") * 1e-12));
        assert!(bench.distance("back.npy", "out.npy") < 2e-3 && bench.distance("again.npy", "huge.npy") < 2e-3);
    }
}

#[test]
fn a_sparse_matrix_inpaints_a_picture() {
    let bench = Bench::new();
    bench.run("simulate noise phantom --size 48 --sigma 3 -o noisy.npy --truth truth.npy");
    let kept: Vec<usize> = (0..48 * 48).filter(|pixel| pixel % 5 != 0).collect();
    let entries: String =
        kept.iter().enumerate().map(|(row, pixel)| format!("{} {} 1\n", row + 1, pixel + 1)).collect();
    bench.put("a.mtx", format!("%%MatrixMarket matrix coordinate real general\n{0} 2304 {0}\n{entries}", kept.len()));
    let noisy = bench.load("noisy.npy");
    bench.save("b.npy", &Array1::from_iter(kept.iter().map(|pixel| noisy[[pixel / 48, pixel % 48]])));
    assert_above(bench.score("solve b.npy --matrix a.mtx --shape 48x48 --l1 --sigma 3").0, 23.0);
    assert!(warnings(&bench.run("solve b.npy --matrix a.mtx --shape 48x48 --max-iter 2")).contains(&"not_converged"));
    bench.refuses("solve b.npy --matrix a.mtx --shape 48x47", 1, &["2256", "2304"]);
    bench.refuses("solve noisy.npy --matrix a.mtx", 1, &["2304", "1843"]);
}

struct RunningSum {
    honest: bool,
}

impl ame::LinearOperator for RunningSum {
    fn data_len(&self) -> usize {
        50
    }

    fn forward(&self, image: &[f32], data: &mut [f32]) {
        (0..50).for_each(|row| data[row] = image[..=row].iter().sum());
    }

    fn adjoint(&self, data: &[f32], image: &mut [f32]) {
        (0..50).for_each(|column| image[column] = data[if self.honest { column } else { 0 }..].iter().sum());
    }
}

#[test]
fn a_caller_s_own_operator_is_solved_and_its_adjoint_checked() {
    let sums = Array1::from_shape_fn(50, |row| 3.0 * (row + 1) as f32 + if row % 2 == 0 { 0.1 } else { -0.1 });
    let solve = |honest| {
        ame::solve(ame::Image::from_array(sums.view()), &RunningSum { honest }, &[50], &ame::Options::default())
    };
    assert!(solve(true).unwrap().image.to_array().iter().all(|value| (value - 3.0).abs() < 0.05));
    assert!(solve(false).unwrap_err().to_string().contains("adjoint"));
}
