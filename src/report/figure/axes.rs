//! The frame of a panel: its axes, ticks, titles and colour bar.

use super::font;
use super::labels::{shorten, shorten_all, wrap};
use super::range::{Range, Tick};
use super::scene::{Anchor, Bounds, INK, LINE_HEIGHT, Pen, Point, Scene, TEXT_SIZE, Text};
use super::style;

const AXIS: Pen = Pen::solid(INK, 0.6);
const GRID: Pen = Pen::solid([230; 3], 0.5);
const TITLE_SIZE: f32 = 9.0;
const WIDEST_CATEGORY: f32 = 130.0;

/// Returns the width of ordinary text.
pub fn measure(text: &str) -> f32 {
    font::width(&font::drawable(text), TEXT_SIZE)
}

/// The area that holds a panel's data. Its top left corner is the origin.
pub struct Axes<'a> {
    pub x: Range<'a>,
    pub y: Range<'a>,
    pub size: Point,
}

impl Axes<'_> {
    /// Categories are listed from the top, and numbers from the bottom.
    pub fn y_at(&self, fraction: f32) -> f32 {
        self.size[1]
            * if self.y.axis.categories.is_empty() {
                1.0 - fraction
            } else {
                fraction
            }
    }

    pub fn place(&self, x: f64, y: f64) -> Option<Point> {
        Some([
            self.x.fraction(x)? * self.size[0],
            self.y_at(self.y.fraction(y)?),
        ])
    }

    fn x_ticks(&self) -> Vec<Tick> {
        let width = self.size[0];
        if !self.x.axis.categories.is_empty() {
            return categories(&self.x);
        }
        let has_room = |ticks: &Vec<Tick>| {
            ticks.windows(2).all(|pair| {
                (pair[1].fraction - pair[0].fraction) * width
                    > (measure(&pair[0].label) + measure(&pair[1].label)) / 2.0 + 6.0
            })
        };
        let mut choices = (2..=(width / 30.0).min(8.0) as usize)
            .rev()
            .map(|parts| self.x.ticks(parts));
        choices.find(has_room).unwrap_or_else(|| self.x.ticks(2))
    }

    fn y_ticks(&self) -> Vec<Tick> {
        match self.y.axis.categories.is_empty() {
            true => self.y.ticks((self.size[1] / 20.0).min(8.0) as usize),
            false => categories(&self.y),
        }
    }

    pub fn draw_grid(&self, scene: &mut Scene) {
        let [width, height] = self.size;
        if self.x.axis.categories.is_empty() {
            for x in self.x_ticks().iter().map(|tick| tick.fraction * width) {
                scene.line([[x, 0.0], [x, height]], GRID);
            }
        }
        for y in self.y_ticks().iter().map(|tick| self.y_at(tick.fraction)) {
            scene.line([[0.0, y], [width, y]], GRID);
        }
        scene.line([[0.0, 0.0], [0.0, height], [width, height]], AXIS);
    }

    pub fn draw_x(&self, scene: &mut Scene, has_labels: bool) {
        let [width, height] = self.size;
        let ticks = self.x_ticks();
        let minor = self
            .x
            .minor_ticks()
            .into_iter()
            .map(|fraction| (fraction, 1.6));
        for (fraction, length) in minor.chain(ticks.iter().map(|tick| (tick.fraction, 3.0))) {
            scene.line(
                [
                    [fraction * width, height],
                    [fraction * width, height + length],
                ],
                AXIS,
            );
        }
        if !has_labels {
            return;
        }
        let room = match self.x.axis.categories.is_empty() {
            true => f32::INFINITY,
            false => width / ticks.len() as f32 - 4.0,
        };
        let lines = |tick: &Tick| wrap(&tick.label, room, &measure);
        let is_upright = ticks
            .iter()
            .all(|tick| measure(&tick.label) <= room || (room > 45.0 && lines(tick).len() <= 3));
        let mut labels = Scene::default();
        for tick in &ticks {
            let x = tick.fraction * width;
            match is_upright {
                true => labels.lines(&lines(tick), [x, height + 9.0], Anchor::Middle),
                false => labels.add_text(Text::new(
                    &tick.label,
                    [x, height + 7.0],
                    Anchor::End,
                    TEXT_SIZE,
                    45.0,
                )),
            }
        }
        let bottom = labels.bounds().bottom.max(height);
        scene.insert(labels, [0.0; 2]);
        for (index, line) in title_lines(&self.x.axis.label, width).iter().enumerate() {
            let at = [width / 2.0, bottom + 9.0 + index as f32 * LINE_HEIGHT];
            scene.add_text(Text::new(line, at, Anchor::Middle, TITLE_SIZE, 0.0));
        }
    }

    pub fn draw_y(&self, scene: &mut Scene, has_labels: bool) {
        let ticks = self.y_ticks();
        let minor = self
            .y
            .minor_ticks()
            .into_iter()
            .map(|fraction| (fraction, 1.6));
        for (fraction, length) in minor.chain(ticks.iter().map(|tick| (tick.fraction, 3.0))) {
            scene.line(
                [[-length, self.y_at(fraction)], [0.0, self.y_at(fraction)]],
                AXIS,
            );
        }
        if !has_labels {
            return;
        }
        for tick in &ticks {
            scene.add_text(Text::new(
                &tick.label,
                [-5.0, self.y_at(tick.fraction)],
                Anchor::End,
                TEXT_SIZE,
                0.0,
            ));
        }
        let lines = title_lines(&self.y.axis.label, self.size[1]);
        self.draw_turned(
            scene,
            &lines,
            -4.0 - widest(&ticks) - LINE_HEIGHT * lines.len() as f32,
        );
    }

    pub fn draw_title(&self, scene: &mut Scene, title: &str) {
        for (index, line) in title_lines(title, self.size[0]).iter().rev().enumerate() {
            let at = [self.size[0] / 2.0, -10.0 - index as f32 * LINE_HEIGHT];
            scene.add_text(Text::new(line, at, Anchor::Middle, TITLE_SIZE, 0.0));
        }
    }

    pub fn draw_colour_bar(&self, scene: &mut Scene, scale: &Range) {
        const STEPS: u8 = 96;
        let (left, height) = (self.size[0] + 10.0, self.size[1]);
        // Each step reaches to the bottom and is covered by the next, so that no seams show between them.
        for fraction in (0..STEPS).map(|step| f32::from(step) / f32::from(STEPS)) {
            let step = Bounds::new([left, fraction * height], [9.0, (1.0 - fraction) * height]);
            scene.polygon(step.corners(), style::heat(1.0 - fraction).0, 1.0);
        }
        let ticks = scale.ticks((height / 20.0).min(8.0) as usize);
        for tick in &ticks {
            let y = (1.0 - tick.fraction) * height;
            scene.line([[left + 9.0, y], [left + 12.0, y]], AXIS);
            scene.add_text(Text::new(
                &tick.label,
                [left + 14.0, y],
                Anchor::Start,
                TEXT_SIZE,
                0.0,
            ));
        }
        self.draw_turned(
            scene,
            &title_lines(&scale.axis.label, height),
            left + 23.0 + widest(&ticks),
        );
    }

    fn draw_turned(&self, scene: &mut Scene, lines: &[String], left: f32) {
        for (index, line) in lines.iter().enumerate() {
            let at = [left + index as f32 * LINE_HEIGHT, self.size[1] / 2.0];
            scene.add_text(Text::new(line, at, Anchor::Middle, TITLE_SIZE, 90.0));
        }
    }
}

fn widest(ticks: &[Tick]) -> f32 {
    ticks
        .iter()
        .map(|tick| measure(&tick.label))
        .fold(0.0, f32::max)
}

fn title_lines(title: &str, length: f32) -> Vec<String> {
    let room = length * TEXT_SIZE / TITLE_SIZE;
    wrap(&shorten(title, 4.0 * room, &measure), room, &measure)
}

/// Returns the ticks of an axis of categories, with shortened names.
fn categories(range: &Range) -> Vec<Tick> {
    let names = shorten_all(&range.axis.categories, WIDEST_CATEGORY, &measure);
    let ticks = range.ticks(0).into_iter().zip(names);
    ticks.map(|(tick, label)| Tick { label, ..tick }).collect()
}
