//! The Cholesky factor of a symmetric matrix, grown a row at a time.

/// This floor on a pivot keeps the factor usable when two points coincide.
const SMALLEST_PIVOT: f64 = 1e-10;

/// A lower triangular matrix, as rows: row `i` has `i + 1` entries.
pub type Triangle = Vec<Vec<f64>>;

/// The lower triangular factor `L` of a matrix `L Lᵀ`.
#[derive(Default)]
pub struct Cholesky(Triangle);

impl Cholesky {
    /// Extends the matrix by a row, given as its entries left of the diagonal and the one on it.
    /// Returns the new diagonal entry of `L`.
    pub fn push(&mut self, left: Vec<f64>, diagonal: f64) -> f64 {
        let mut row = self.whiten(left);
        let pivot = (diagonal - dot(&row, &row)).max(SMALLEST_PIVOT).sqrt();
        row.push(pivot);
        self.0.push(row);
        pivot
    }

    /// Returns `L⁻¹ vector`, by forward substitution.
    pub fn whiten(&self, mut vector: Vec<f64>) -> Vec<f64> {
        for (i, row) in self.0.iter().enumerate() {
            vector[i] = (vector[i] - dot(&row[..i], &vector[..i])) / row[i];
        }
        vector
    }

    /// Returns `L⁻ᵀ whitened`, which completes the solution that [`Self::whiten`] began.
    pub fn back_substitute(&self, mut whitened: Vec<f64>) -> Vec<f64> {
        for (i, row) in self.0.iter().enumerate().rev() {
            let solved = whitened[i] / row[i];
            whitened[i] = solved;
            add_scaled(&mut whitened[..i], -solved, row);
        }
        whitened
    }

    /// Returns the lower half of the inverse of the whole matrix.
    pub fn inverse(&self) -> Triangle {
        let size = self.0.len();
        // Column `j` of `L⁻¹`, from the diagonal down.
        let column = |j: usize| {
            let mut entries = Vec::with_capacity(size - j);
            for (i, row) in self.0.iter().enumerate().skip(j) {
                entries.push((f64::from(i == j) - dot(&row[j..i], &entries)) / row[i]);
            }
            entries
        };
        let columns: Vec<_> = (0..size).map(column).collect();
        (0..size)
            .map(|i| {
                (0..=i)
                    .map(|j| dot(&columns[i], &columns[j][i - j..]))
                    .collect()
            })
            .collect()
    }
}

/// Returns the dot product of slices of one length. It keeps four sums, because the compiler may not reorder a single
/// one to vectorise it.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_fours, a_rest) = a.as_chunks::<4>();
    let (b_fours, b_rest) = b.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        sums = [
            sums[0] + a[0] * b[0],
            sums[1] + a[1] * b[1],
            sums[2] + a[2] * b[2],
            sums[3] + a[3] * b[3],
        ];
    }
    a_rest
        .iter()
        .zip(b_rest)
        .fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (a, b)| {
            sum + a * b
        })
}

/// Adds `scale` times `addend` to `to`.
pub fn add_scaled(to: &mut [f64], scale: f64, addend: &[f64]) {
    for (to, addend) in to.iter_mut().zip(addend) {
        *to += scale * addend;
    }
}
