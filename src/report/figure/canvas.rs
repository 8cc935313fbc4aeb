//! A grid of a terminal's characters, in which lines are made of braille dots.

use super::scene::Point;

/// Colours a text with one of the terminal's 256 colours.
pub fn paint(text: &str, colour: Option<u8>) -> String {
    match colour {
        Some(colour) => format!("\x1b[38;5;{colour}m{text}\x1b[0m"),
        None => text.to_owned(),
    }
}

/// A symbol covers dots, and dots cover shading.
#[derive(Clone, Copy, Default)]
struct Cell {
    symbol: Option<char>,
    dots: u8,
    is_shaded: bool,
    colour: Option<u8>,
}

/// Points on it go from 0 to 1, rightwards and downwards.
pub struct Canvas {
    cells: Vec<Vec<Cell>>,
    columns: usize,
}

/// Returns which of `count` equal parts holds a place between 0 and 1.
pub fn part(fraction: f32, count: usize) -> usize {
    ((fraction * count as f32) as usize).min(count - 1)
}

impl Canvas {
    pub fn new(columns: usize, rows: usize) -> Self {
        Self {
            cells: vec![vec![Cell::default(); columns]; rows],
            columns,
        }
    }

    fn cell(&mut self, [x, y]: Point) -> &mut Cell {
        let row = part(y, self.cells.len());
        &mut self.cells[row][part(x, self.columns)]
    }

    /// Returns points along a line that are at most a dot apart.
    pub fn along(&self, from: Point, to: Point) -> impl Iterator<Item = Point> + use<> {
        let across = (to[0] - from[0]).abs() * 2.0 * self.columns as f32;
        let down = (to[1] - from[1]).abs() * 4.0 * self.cells.len() as f32;
        let steps = across.max(down).ceil().max(1.0);
        (0..=steps as usize).map(move |step| {
            [0, 1].map(|side| from[side] + (to[side] - from[side]) * step as f32 / steps)
        })
    }

    pub fn dot(&mut self, [x, y]: Point, colour: Option<u8>) {
        const BITS: [[u8; 2]; 4] = [[1, 8], [2, 16], [4, 32], [64, 128]];
        let bit = BITS[part(y, 4 * self.cells.len()) % 4][part(x, 2 * self.columns) % 2];
        let cell = self.cell([x, y]);
        if cell.symbol.is_none() {
            cell.dots |= bit;
            cell.colour = colour;
        }
    }

    pub fn shade(&mut self, at: Point, colour: Option<u8>) {
        let cell = self.cell(at);
        if cell.symbol.is_none() && cell.dots == 0 {
            cell.is_shaded = true;
            cell.colour = colour;
        }
    }

    pub fn symbol(&mut self, at: Point, symbol: char, colour: Option<u8>) {
        let cell = self.cell(at);
        cell.symbol = Some(symbol);
        cell.colour = colour;
    }

    /// Draws a small ring, unless that would cover something.
    pub fn faint(&mut self, at: Point, colour: Option<u8>) {
        let cell = self.cell(at);
        if cell.symbol.is_none() && cell.dots == 0 {
            self.symbol(at, '◦', colour);
        }
    }

    /// Writes a short text next to a point, if it covers no symbol there.
    pub fn write_beside(&mut self, [x, y]: Point, text: &str) {
        let (row, column) = (part(y, self.cells.len()), part(x, self.columns));
        for start in [Some(column + 1), column.checked_sub(text.len())]
            .into_iter()
            .flatten()
        {
            let cells = self.cells[row].get_mut(start..start + text.len());
            if let Some(cells) =
                cells.filter(|cells| cells.iter().all(|cell| cell.symbol.is_none()))
            {
                for (cell, letter) in cells.iter_mut().zip(text.chars()) {
                    *cell = Cell {
                        symbol: Some(letter),
                        ..Cell::default()
                    };
                }
                return;
            }
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = String> {
        let letter = |cell: &Cell| match cell.dots {
            0 => cell.symbol.or(cell.is_shaded.then_some('░')),
            dots => cell.symbol.or(char::from_u32(0x2800 + u32::from(dots))),
        };
        self.cells.iter().map(move |row| {
            let stretches = row.chunk_by(|a, b| a.colour == b.colour).map(|cells| {
                let text: String = cells
                    .iter()
                    .map(|cell| letter(cell).unwrap_or(' '))
                    .collect();
                paint(&text, cells[0].colour)
            });
            stretches.collect()
        })
    }
}
