//! A list of sequence numbers that takes four bytes for each, since a sweep holds one for every point.

/// Stands for the next of the large numbers.
const LARGE: u32 = u32::MAX;

/// The sequence numbers of some runs, in order.
#[derive(Default)]
pub struct RunNumbers {
    small: Vec<u32>,
    /// The numbers that do not fit.
    large: Vec<i64>,
}

impl RunNumbers {
    pub fn push(&mut self, seq: i64) {
        let small = u32::try_from(seq).unwrap_or(LARGE);
        self.small.push(small);
        self.large.extend((small == LARGE).then_some(seq));
    }

    pub fn len(&self) -> usize {
        self.small.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> {
        let mut large = self.large.iter().copied();
        self.small.iter().filter_map(move |&small| match small {
            LARGE => large.next(),
            _ => Some(small.into()),
        })
    }
}

#[test]
fn numbers_of_any_size_come_back_in_order() {
    let given = [7, -1, i64::from(LARGE), 0, i64::MAX, 3];
    let mut numbers = RunNumbers::default();
    given.into_iter().for_each(|seq| numbers.push(seq));
    assert_eq!(Vec::from_iter(numbers.iter()), given);
}
