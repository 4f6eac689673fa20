use proptest::prelude::*;

use super::blur::blur;
use super::coils::Coils;
use super::difference::Difference;
use super::general::LinearOperator;
use super::penalty::{Damping, Differences, Roughness, Symbol};
use super::psf::Kernel;
use super::radon::Radon;
use super::*;
use crate::array::Grid;
use crate::random;
use crate::testing::*;
use crate::transform::Edge;

fn grids() -> impl Strategy<Value = (Grid, Edge)> {
    let edge = prop_oneof![Just(Edge::Mirror), Just(Edge::Wrap)];
    ((1..3usize, 1..6usize, 2..13usize).prop_map(|(z, y, x)| Grid([z, y, x])), edge)
}

fn symbol_matrix(grid: Grid, edge: Edge, symbol: &Symbol) -> Matrix {
    let identity = blur(&Kernel::IDENTITY, grid, edge);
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
        assert_close(&measured(&blur(&Kernel::Gaussian([width; 3]), grid, edge), &image), &expected, 1e-4);
    }

    #[test]
    fn regularised_inverse_equals_a_dense_solve((grid, edge) in grids(), order in 1..3u32) {
        let operator = blur(&Kernel::Gaussian([0.8; 3]), grid, edge);
        let symbol = Roughness::Whole(Differences { order, levels: 1 }).symbol(operator.basis());
        let (data, mut image) = (random::normal(grid.len(), 2), random::normal(grid.len(), 3));
        let a = gaussian_matrix(grid, edge, 0.8);
        let normal = a.transpose() * &a + 0.3 * roughness_matrix(grid, edge, order) + 0.1 * Matrix::identity(grid.len(), grid.len());
        let expected = normal.lu().solve(&(a.transpose() * column(&data) + column(&image))).unwrap();
        operator.inverse(&data, &data).solve(&Damping { symbol: &symbol, weights: &[0.3], identity: 0.1 }, &mut image);
        assert_close(&image, &narrowed(&expected), 1e-4);
    }

    #[test]
    fn differences_have_their_adjoint_and_their_symbol((grid, edge) in grids(), order in 1..4u32, levels in 1..4u32) {
        let difference = Difference::new(&Basis::new(grid, edge), Differences { order, levels });
        let mut normal = Matrix::zeros(grid.len(), grid.len());
        for band in (0..difference.levels()).flat_map(|level| (0..difference.directions()).map(move |axis| [level, axis])) {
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
    Roughness::Whole(Differences { order: 2, levels: 3 }).symbol(&basis).fill_row(0, 1.0, 0.0, &mut got);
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
        assert_close(&measured(&blur(&kernel, grid, edge), &image), &narrowed(&(matrix * column(&image))), 1e-4);
    }
}

/// Fails unless the adjoint's matrix is the transpose of the operator's, which it returns.
fn checked_matrix(operator: &dyn LinearOperator, unknowns: usize) -> Matrix {
    let applied = |len: usize, apply: &dyn Fn(&mut [f32])| {
        let mut out = vec![f32::NAN; len];
        apply(&mut out);
        out
    };
    let forward = matrix_of(unknowns, |image| applied(operator.data_len(), &|out| operator.forward(image, out)));
    let adjoint = matrix_of(operator.data_len(), |data| applied(unknowns, &|out| operator.adjoint(data, out)));
    assert!((forward.transpose() - adjoint).amax() < 1e-5);
    forward
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn projection_has_its_adjoint(side in 1..20usize, detectors in 1..25usize, centre in 0.0..20.0, angles in prop::collection::vec(-7.0..7.0, 1..7)) {
        checked_matrix(&Radon::new(side, detectors, centre, &angles), side * side);
    }

    #[test]
    fn coils_have_their_adjoint_and_their_gains((grid, _) in grids(), real: bool) {
        let maps = (0..3).map(|coil| random::normal(2 * grid.len(), coil)).collect();
        let coils = Coils::new(grid, maps, (0..grid.len()).filter(|place| place % 3 != 1).collect(), real);
        let a = checked_matrix(&coils, grid.len() * (2 - usize::from(real)));
        if !real {
            let waves = matrix_of(2 * grid.len(), |spectrum| Basis::complex(grid).image_of(spectrum.to_vec()));
            let gains: Vec<f32> = (a * waves).column_iter().map(|column| column.norm_squared() as f32).collect();
            assert_close(&coils.gains(), &gains, 1e-4);
        }
    }
}

#[test]
fn dense_and_sparse_matrices_multiply_as_written() {
    let expected = Matrix::from_row_slice(2, 3, &[1.0, 0.0, -2.0, 0.0, 3.0, 4.0]);
    let sparse =
        matrix::Matrix::sparse(2, 3, vec![([1, 2], 4.0), ([0, 0], 1.0), ([1, 1], 1.0), ([0, 2], -2.0), ([1, 1], 2.0)]);
    assert_eq!(checked_matrix(&sparse, 3), expected);
    assert_eq!(checked_matrix(&matrix::Matrix::dense(2, 3, vec![1.0, 0.0, -2.0, 0.0, 3.0, 4.0]), 3), expected);
    assert_eq!(checked_matrix(&matrix::Measured::new(&sparse, &mut vec![f32::NAN, 1.0]), 3), expected.rows(1, 1));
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
