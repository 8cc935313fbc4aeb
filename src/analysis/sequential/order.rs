//! The order in which a race takes its cases.

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The number by which a case is sorted. It depends on no other case, so that adding one leaves the rest in order.
pub fn draw(case: &str, seed: i64) -> u64 {
    xxh3_64_with_seed(case.as_bytes(), seed as u64)
}
