//! Holds many short texts in one buffer, since a `String` for each cell takes twenty times the size of its table.

use crate::model::error::{Result, refuse};

/// A list of cells.
pub struct Cells {
    text: String,
    /// Where each cell begins, and then where the last one ends.
    bounds: Vec<u32>,
}

impl Default for Cells {
    fn default() -> Self {
        Self {
            text: String::new(),
            bounds: vec![0],
        }
    }
}

impl Cells {
    /// Refuses a text that is too long for the offsets. Spelling out its values makes it four times as long at most.
    pub fn check_size(text: &str) -> Result<()> {
        if text.len() >= 1 << 30 {
            refuse!("the table has more than 1 GiB of text; split it into several files");
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.bounds.push(self.text.len() as u32);
    }

    pub fn get(&self, at: usize) -> &str {
        &self.text[self.bounds[at] as usize..self.bounds[at + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(|at| self.get(at))
    }

    /// Iterates over the cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &str> + Clone {
        self.iter().filter(|cell| !cell.is_empty())
    }

    /// Replaces each cell for which `change` returns another text.
    pub fn rewrite(&mut self, mut change: impl FnMut(&str) -> Option<String>) {
        let mut rewritten: Option<Self> = None;
        for (at, cell) in self.iter().enumerate() {
            match (change(cell), &mut rewritten) {
                (new, Some(cells)) => cells.push(new.as_deref().unwrap_or(cell)),
                (Some(new), None) => {
                    rewritten = Some(self.iter().take(at).chain([&*new]).collect())
                }
                (None, None) => {}
            }
        }
        if let Some(cells) = rewritten {
            *self = cells;
        }
    }
}

impl<'a> FromIterator<&'a str> for Cells {
    fn from_iter<T: IntoIterator<Item = &'a str>>(texts: T) -> Self {
        let mut cells = Self::default();
        texts.into_iter().for_each(|text| cells.push(text));
        cells
    }
}
