//! A drawing as polygons, lines and text. Lengths are in points, and y grows downwards.

use super::font;

pub type Point = [f32; 2];
pub type Rgb = [u8; 3];

pub const INK: Rgb = [34; 3];
pub const WHITE: Rgb = [255; 3];
pub const TEXT_SIZE: f32 = 8.0;
pub const LINE_HEIGHT: f32 = 10.0;

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub left: f32,
    pub top: f32,
    pub right: f32,
    pub bottom: f32,
}

impl Bounds {
    pub fn new([left, top]: Point, [width, height]: Point) -> Self {
        Self {
            left,
            top,
            right: left + width,
            bottom: top + height,
        }
    }

    pub fn around(points: impl Iterator<Item = Point>) -> Option<Self> {
        points
            .map(|point| Self::new(point, [0.0; 2]))
            .reduce(|a, b| Self {
                left: a.left.min(b.left),
                top: a.top.min(b.top),
                right: a.right.max(b.right),
                bottom: a.bottom.max(b.bottom),
            })
    }

    pub fn corners(self) -> [Point; 4] {
        [
            [self.left, self.top],
            [self.right, self.top],
            [self.right, self.bottom],
            [self.left, self.bottom],
        ]
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.left < other.right
            && other.left < self.right
            && self.top < other.bottom
            && other.top < self.bottom
    }

    pub fn contains(self, other: Self) -> bool {
        self.left <= other.left
            && other.right <= self.right
            && self.top <= other.top
            && other.bottom <= self.bottom
    }
}

#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: Rgb,
    pub width: f32,
    /// The lengths of dashes and gaps in turn. A solid line has none.
    pub dashes: &'static [f32],
}

impl Pen {
    pub const fn solid(colour: Rgb, width: f32) -> Self {
        Self {
            colour,
            width,
            dashes: &[],
        }
    }
}

/// The part of a text that lies at its given position.
#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

/// One line of text.
pub struct Text {
    pub content: String,
    /// The start of the baseline.
    pub origin: Point,
    pub size: f32,
    /// It is turned anticlockwise by this much.
    pub degrees: f32,
    pub colour: Rgb,
}

impl Text {
    /// Places a text so that `at` is halfway up its capitals.
    pub fn new(content: &str, at: Point, anchor: Anchor, size: f32, degrees: f32) -> Self {
        let mut text = Self {
            content: font::drawable(content),
            origin: at,
            size,
            degrees,
            colour: INK,
        };
        let share = match anchor {
            Anchor::Start => 0.0,
            Anchor::Middle => 0.5,
            Anchor::End => 1.0,
        };
        text.origin = text.place([-share * text.width(), 0.36 * size]);
        text
    }

    pub fn width(&self) -> f32 {
        font::width(&self.content, self.size)
    }

    /// Returns the point that lies along and under the baseline by these lengths.
    fn place(&self, [along, under]: Point) -> Point {
        let (sin, cos) = self.degrees.to_radians().sin_cos();
        [
            self.origin[0] + along * cos + under * sin,
            self.origin[1] - along * sin + under * cos,
        ]
    }

    pub fn bounds(&self) -> Bounds {
        let upright = Bounds::new([0.0, -0.8 * self.size], [self.width(), self.size]);
        Bounds::around(
            upright
                .corners()
                .into_iter()
                .map(|corner| self.place(corner)),
        )
        .unwrap_or(upright)
    }
}

/// Every polygon and line has at least two points.
pub enum Shape {
    Polygon {
        points: Vec<Point>,
        colour: Rgb,
        opacity: f32,
    },
    Line {
        points: Vec<Point>,
        pen: Pen,
    },
    Text(Text),
}

/// Shapes in the order in which they are painted.
#[derive(Default)]
pub struct Scene {
    pub shapes: Vec<Shape>,
}

/// A scene that lies between the origin and `size`.
pub struct Page {
    pub scene: Scene,
    pub size: Point,
}

impl Scene {
    pub fn polygon(&mut self, points: impl Into<Vec<Point>>, colour: Rgb, opacity: f32) {
        let points = points.into();
        if points.len() > 2 {
            self.shapes.push(Shape::Polygon {
                points,
                colour,
                opacity,
            });
        }
    }

    pub fn line(&mut self, points: impl Into<Vec<Point>>, pen: Pen) {
        let points = points.into();
        if points.len() > 1 {
            self.shapes.push(Shape::Line { points, pen });
        }
    }

    pub fn add_text(&mut self, text: Text) {
        if !text.content.is_empty() {
            self.shapes.push(Shape::Text(text));
        }
    }

    /// Writes lines of ordinary text downwards, with the first at the given point.
    pub fn lines(&mut self, lines: &[String], [x, y]: Point, anchor: Anchor) {
        for (index, line) in lines.iter().enumerate() {
            self.add_text(Text::new(
                line,
                [x, y + index as f32 * LINE_HEIGHT],
                anchor,
                TEXT_SIZE,
                0.0,
            ));
        }
    }

    pub fn bounds(&self) -> Bounds {
        let boxes = self.shapes.iter().filter_map(|shape| match shape {
            Shape::Polygon { points, .. } | Shape::Line { points, .. } => {
                Bounds::around(points.iter().copied())
            }
            Shape::Text(text) => Some(text.bounds()),
        });
        Bounds::around(boxes.flat_map(Bounds::corners)).unwrap_or(Bounds::new([0.0; 2], [0.0; 2]))
    }

    /// Adds another scene, with its origin at the given point.
    pub fn insert(&mut self, other: Self, [x, y]: Point) {
        let shift = |point: &mut Point| *point = [point[0] + x, point[1] + y];
        for mut shape in other.shapes {
            match &mut shape {
                Shape::Polygon { points, .. } | Shape::Line { points, .. } => {
                    points.iter_mut().for_each(shift)
                }
                Shape::Text(text) => shift(&mut text.origin),
            }
            self.shapes.push(shape);
        }
    }

    /// Puts the scene on a page that just holds it.
    pub fn into_page(self) -> Page {
        const MARGIN: f32 = 5.0;
        let Bounds {
            left,
            top,
            right,
            bottom,
        } = self.bounds();
        let mut scene = Self::default();
        scene.insert(self, [MARGIN - left, MARGIN - top]);
        Page {
            scene,
            size: [right - left, bottom - top].map(|length| (length + 2.0 * MARGIN).ceil()),
        }
    }
}
