//! What the sampler is told of the search so far.

/// How a trial ended, if it has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// The trial gave this loss; lower is better. One that is NaN or infinite counts as [`Outcome::Failed`].
    Loss(f64),
    Pruned,
    Failed,
    Pending,
}

/// One point that the search has tried or is trying.
#[derive(Clone, Debug, PartialEq)]
pub struct Trial {
    /// The point has a value for each dimension: the number itself, or the index of a choice.
    pub values: Vec<f64>,
    pub outcome: Outcome,
}
