use proptest::prelude::*;

use super::blur::Blur;
use super::coils::Coils;
use super::custom::Custom;
use super::difference::Difference;
use super::divergent::Divergent;
use super::encoding::Encoding;
use super::kernel::Kernel;
use super::penalty::{Damping, Differences, Roughness, Slices, Symbol};
use super::radon::Radon;
use super::sampling::FourierSampling;
use super::sensitivity::Maps;
use super::*;
use crate::array::Grid;
use crate::random;
use crate::testing::*;
use crate::transform::{Basis, Edge};

fn grids() -> impl Strategy<Value = (Grid, Edge)> {
    let edge = prop_oneof![Just(Edge::Mirror), Just(Edge::Wrap)];
    ((1..3usize, 1..6usize, 2..13usize).prop_map(|(z, y, x)| Grid([z, y, x])), edge)
}

fn symbol_matrix(grid: Grid, edge: Edge, symbol: &Symbol) -> Matrix {
    let identity = Blur::new(&Kernel::IDENTITY, grid, edge).diagonal;
    matrix_of(grid.len(), |image| {
        let mut image = image.to_vec();
        identity.filter(&mut image, &mut Vec::new(), &Damping::new(symbol, &[1.0]), |_, damped| damped);
        image
    })
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn blur_equals_direct_convolution((grid, edge) in grids(), width in 0.3..3.0f64) {
        let image = random::normal(grid.len(), 1);
        let expected = narrowed(&(gaussian_matrix(grid, edge, width) * column(&image)));
        assert_close(&measured(&Blur::new(&Kernel::Gaussian([width; 3]), grid, edge), &image), &expected, 1e-4);
    }

    #[test]
    fn differences_have_their_adjoint_and_their_symbol((grid, edge) in grids(), order in 1..4u32, scales in 1..4u32, axis in 0..3usize, weight in 0.1..1.0) {
        let difference = Difference::new(&Basis::new(grid, edge), Differences { order, scales }, Slices { axis, weight });
        let mut normal = Matrix::zeros(grid.len(), grid.len());
        for band in (0..difference.scales()).flat_map(|level| (0..difference.directions()).map(move |axis| [level, axis])) {
            let forward = matrix_of(grid.len(), |image| {
                let mut out = vec![0.0; grid.len()];
                out.chunks_mut(grid.width()).enumerate().for_each(|(row, out)| difference.fill_row(band, image, row, 1.0, out));
                out
            });
            let mut adjoint = Matrix::zeros(grid.len(), grid.len());
            for row in 0..grid.rows() {
                difference.for_adjoint_runs(band, row, |run| {
                    for (to, from) in run.to.zip(run.from..) {
                        adjoint[(row * grid.width() + to, run.row * grid.width() + from)] += f64::from(run.value);
                    }
                });
            }
            prop_assert!((forward.transpose() - &adjoint).amax() < 1e-6);
            normal += adjoint * forward;
        }
        prop_assert!((symbol_matrix(grid, edge, difference.symbol()) - normal).amax() < 1e-4);
    }
}

#[test]
fn isotropic_roughness_is_a_power_of_the_laplacian() {
    let grid = Grid([1, 5, 6]);
    let half = symbol_matrix(grid, Edge::Mirror, &Roughness::Isotropic(1.5).symbol(&Basis::new(grid, Edge::Mirror)));
    assert!((&half * &half - roughness_matrix(grid, Edge::Mirror, 1).pow(3)).amax() < 1e-3);
}

#[test]
fn multiscale_roughness_has_the_published_eigenvalues() {
    let (basis, mut got) = (Basis::new(Grid([1, 1, 20]), Edge::Wrap), vec![0.0; 22]);
    Roughness::Whole(Differences { order: 2, scales: 3 }).symbol(&basis).fill_row(0, 1.0, 0.0, &mut got);
    let level = |width: f64, omega: f64| {
        4.0 / (3.0 * width).powi(2) * (width * omega / 2.0).sin().powi(6) / (omega / 2.0).sin().powi(2)
    };
    let expected = basis
        .frequencies(2)
        .into_iter()
        .map(|omega| [1.0, 2.0, 4.0].map(|width| level(width, omega)).iter().sum::<f64>() as f32);
    assert_close(&got[2..], &expected.skip(2).collect::<Vec<_>>(), 1e-6);
}

/// Three taps by three, with no symmetry unless `symmetric`, and its matrix.
fn table(grid: Grid, edge: Edge, symmetric: bool) -> (Kernel, Matrix) {
    let (along_y, along_x) =
        if symmetric { ([0.2, 0.6, 0.2], [0.3, 0.4, 0.3]) } else { ([0.1, 0.5, 0.4], [0.7, 0.2, 0.1]) };
    let points: Vec<_> = (0..9)
        .map(|tap| ([0, tap as isize / 3 - 1, tap as isize % 3 - 1], 5.0 * along_y[tap / 3] * along_x[tap % 3]))
        .collect();
    (Kernel::from_points(&points), convolution(grid, 1, edge, &along_y, 1) * convolution(grid, 2, edge, &along_x, 1))
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn a_table_is_a_true_convolution((grid, edge) in grids()) {
        let (kernel, matrix) = table(grid, edge, edge == Edge::Mirror);
        prop_assert_eq!(kernel.is_symmetric(), edge == Edge::Mirror);
        let image = random::normal(grid.len(), 1);
        assert_close(&measured(&Blur::new(&kernel, grid, edge), &image), &narrowed(&(matrix * column(&image))), 1e-4);
    }
}

/// Of three coils.
fn maps(grid: Grid, sets: usize, seed: u64) -> Maps {
    Maps { grid, sets, coils: 3, values: random::normal(6 * sets * grid.len(), seed) }
}

/// Anywhere, and a little beyond the grid too.
fn places(grid: Grid, count: usize) -> Vec<[f32; 3]> {
    let place = |draws: &[f32]| [0, 1, 2].map(|axis| 0.3 * draws[axis] * (grid.0[axis] - 1) as f32);
    random::normal(3 * count, 5).chunks(3).map(place).collect()
}

/// One of each operator, for images on a square or on `grid`.
fn every_operator<'a>(grid: Grid, edge: Edge, seed: u64, matrices: &'a [matrix::Matrix]) -> Vec<ForwardModel<'a>> {
    let measured: Vec<usize> = (0..grid.len()).filter(|place| place % 3 != 1).collect();
    let angles: Vec<f64> = random::normal(5, seed).into_iter().map(|angle| 3.0 * f64::from(angle)).collect();
    let mut all = vec![
        ForwardModel::convolution(&Kernel::Gaussian([0.8; 3]), grid, edge),
        ForwardModel::convolution(&table(grid, edge, edge == Edge::Mirror).0, grid, edge),
        ForwardModel::new(FourierSampling::complex(grid, &measured), edge),
        ForwardModel::new(FourierSampling::real(grid, &measured), edge),
        ForwardModel::new(Coils::new(Encoding::cartesian(grid, measured.clone()), maps(grid, 2, seed), false), edge),
        ForwardModel::new(Coils::new(Encoding::cartesian(grid, measured), maps(grid, 1, seed), true), edge),
        ForwardModel::new(
            Coils::new(Encoding::gridded(grid, &places(grid, 9), &[0.5, 2.0], false), maps(grid, 1, seed), false),
            edge,
        ),
        ForwardModel::new(Divergent::new([grid.width(), 1], [3 + grid.rows(), 1], 1.3, 9.0, &angles), edge),
        ForwardModel::new(Divergent::new([3, 1 + grid.width()], [4, 2 + seed as usize % 5], 1.3, 5.0, &angles), edge),
        ForwardModel::new(Radon::new(grid.width(), 3 + grid.rows(), 0.3 * grid.rows() as f64, &angles), edge),
    ];
    all.extend(matrices.iter().map(|map| ForwardModel::new(Custom { map, grid }, edge)));
    all
}

fn forward_matrix(operator: &ForwardModel<'_>) -> Matrix {
    matrix_of(operator.image_len(), |image| {
        let mut data = vec![f32::NAN; 3];
        operator.forward(image, &mut data);
        data
    })
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn every_operator_has_its_adjoint_and_its_normal((grid, edge) in grids(), seed in 0..1000u64) {
        let entries = random::normal(4 * grid.len(), seed);
        let triples = entries.iter().zip(0..).map(|(&value, index)| ([index % 7, index % grid.len() as u32], value));
        let matrices = [matrix::Matrix::sparse(7, grid.len(), triples.collect()), matrix::Matrix::dense(4, grid.len(), entries)];
        for plain in every_operator(grid, edge, seed, &matrices) {
            let rows = forward_matrix(&plain).nrows();
            let weights = DataWeights::new((0..rows).map(|row| (row % 3) as f32 * 0.7).collect());
            for operator in [plain.with_weights(Some(weights)), plain] {
                let forward = forward_matrix(&operator);
                let adjoint = matrix_of(rows, |data| {
                    let mut image = vec![f32::NAN; 3];
                    operator.adjoint(data, &mut image, &mut Vec::new());
                    image
                });
                let normal = matrix_of(operator.image_len(), |image| {
                    let mut out = Vec::new();
                    operator.normal(&mut image.to_vec(), &mut out, &mut Vec::new());
                    out
                });
                prop_assert!((forward.transpose() - adjoint).amax() < 1e-5);
                prop_assert!((forward.tr_mul(&forward) - &normal).amax() < 1e-5 * normal.amax().max(1.0));
            }
        }
    }

    #[test]
    fn coils_know_their_gains((grid, _) in grids()) {
        let encoding = Encoding::cartesian(grid, (0..grid.len()).filter(|place| place % 3 != 1).collect());
        let coils = Coils::new(encoding, maps(grid, 1, 0), false);
        let of_waves = matrix_of(2 * grid.len(), |spectrum| measured(&coils, &Basis::complex(grid).image_of(spectrum.to_vec())));
        let gains: Vec<f32> = of_waves.column_iter().map(|column| column.norm_squared() as f32).collect();
        assert_close(&coils.gains().unwrap(), &gains, 1e-4);
    }
}

#[test]
fn samples_anywhere_are_the_exact_sum_and_their_normal_is_a_convolution() {
    for grid in [Grid([1, 1, 37]), Grid([1, 24, 17]), Grid([1, 64, 64]), Grid([9, 8, 12])] {
        let (places, len) = (places(grid, 150), grid.len());
        let image = random::normal(2 * len, 2);
        let weights: Vec<f32> = (0..places.len()).map(|sample| 0.5 + (sample % 3) as f32).collect();
        let exact = |(place, weight): (&[f32; 3], &f32)| {
            let term = |pixel: usize| {
                let offset = |axis: usize| grid.position(pixel)[axis] as f64 - (grid.0[axis] / 2) as f64;
                let cycles: f64 = (0..3).map(|axis| f64::from(place[axis]) * offset(axis) / grid.0[axis] as f64).sum();
                let value = num_complex::Complex64::new(image[pixel].into(), image[len + pixel].into());
                value * num_complex::Complex64::cis(-std::f64::consts::TAU * cycles)
            };
            let sum = (0..len).map(term).sum::<num_complex::Complex64>() / (len as f64).sqrt();
            [weight * sum.re as f32, weight * sum.im as f32]
        };
        let coils = Coils::new(Encoding::gridded(grid, &places, &weights, true), Maps::uniform(grid), false);
        let data = measured(&coils, &image);
        assert_close(&data, &places.iter().zip(&weights).flat_map(exact).collect::<Vec<_>>(), 1e-3);
        let (mut twice, mut convolved) = (Vec::new(), Vec::new());
        coils.adjoint(&data, &mut twice);
        coils.normal(&image, &mut convolved, &mut Vec::new());
        assert_close(&convolved, &twice, 2e-3);

        let (basis, gains) = (Basis::complex(grid), coils.gains().unwrap());
        let numbers = [0, 2, 9, 2 * len - 1];
        let gain = |number: usize| {
            let wave = basis.image_of((0..2 * len).map(|other| f32::from(other == number)).collect());
            measured(&coils, &wave).iter().map(|value| value * value).sum::<f32>()
        };
        assert_close(&numbers.map(|number| gains[number]), &numbers.map(gain), 5e-3);
    }
}

#[test]
fn dense_and_sparse_matrices_multiply_as_written() {
    let expected = Matrix::from_row_slice(2, 3, &[1.0, 0.0, -2.0, 0.0, 3.0, 4.0]);
    let triples = vec![([1, 2], 4.0), ([0, 0], 1.0), ([1, 1], 1.0), ([0, 2], -2.0), ([1, 1], 2.0)];
    for map in
        &[matrix::Matrix::sparse(2, 3, triples), matrix::Matrix::dense(2, 3, vec![1.0, 0.0, -2.0, 0.0, 3.0, 4.0])]
    {
        assert_eq!(matrix_of(3, |image| measured(&Custom { map, grid: Grid([1, 1, 3]) }, image)), expected);
    }
}

#[test]
fn projection_of_a_blob_has_its_closed_form() {
    let (side, width, [x0, y0], centre) = (41, 2.5f64, [6.0, -9.0], 27.3);
    let blob = |index: usize| ((index % side) as f64 - 20.0 - x0).hypot(20.0 - (index / side) as f64 - y0);
    let image: Vec<f32> = (0..side * side).map(|index| (-0.5 * (blob(index) / width).powi(2)).exp() as f32).collect();
    for angle in (0..16).map(|step| f64::from(step) * 0.41) {
        let mut got = vec![0.0; 55];
        Radon::new(side, 55, centre, &[angle]).forward(&image, &mut got);
        // A pixel's own width and the detector's each add a variance of 1/12.
        let (middle, spread) = (centre + x0 * angle.cos() + y0 * angle.sin(), (width * width + 1.0 / 6.0).sqrt());
        let peak = std::f64::consts::TAU.sqrt() * width * width / spread;
        let expected: Vec<f32> =
            (0..55).map(|t| (peak * (-0.5 * ((f64::from(t) - middle) / spread).powi(2)).exp()) as f32).collect();
        assert_close(&got, &expected, 0.015);
    }
}

#[test]
fn a_point_source_sees_a_blob_as_its_closed_form_says() {
    let (side, width, distance, centre) = (40, 3.0f64, 50.0, 25.3);
    for (slices, rows, blob) in [(1, 1, [6.0, -7.0, 0.0]), (36, 44, [6.0, -7.0, 5.0])] {
        let offset = |at: usize, count: usize| at as f64 - (count - 1) as f64 / 2.0;
        let value = |index: usize| {
            let place = [
                offset(index / slices % side, side),
                -offset(index / slices / side, side),
                offset(index % slices, slices),
            ];
            (-0.5 * (0..3).map(|axis| (place[axis] - blob[axis]).powi(2)).sum::<f64>() / (width * width)).exp() as f32
        };
        let image: Vec<f32> = (0..side * side * slices).map(value).collect();
        for angle in (0..9).map(|step| f64::from(step) * 0.71) {
            let (sin, cos) = angle.sin_cos();
            let source = nalgebra::Vector3::new(distance * sin, -distance * cos, 0.0);
            let integral = |index: usize| {
                let along = (index / rows) as f64 - centre;
                let ray =
                    (nalgebra::Vector3::new(along * cos, along * sin, offset(index % rows, rows)) - source).normalize();
                let miss = (nalgebra::Vector3::from(blob) - source).cross(&ray).norm();
                (std::f64::consts::TAU.sqrt() * width * (-0.5 * (miss / width).powi(2)).exp()) as f32
            };
            let got = measured(&Divergent::new([side, slices], [54, rows], centre, distance, &[angle]), &image);
            assert_close(&got, &(0..54 * rows).map(integral).collect::<Vec<_>>(), 0.03);
        }
    }
}
