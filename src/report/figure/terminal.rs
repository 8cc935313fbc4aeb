//! Draws a figure with a terminal's characters. Symbols tell the series apart where colour does not.

use unicode_width::UnicodeWidthStr;

use super::canvas::{Canvas, paint, part};
use super::labels::{cell_value, shorten, shorten_all, wrap};
use super::range::Range;
use super::scene::Point;
use super::style;
use crate::model::figure::{Figure, FigurePoint, HeatMap, MarkKind, Panel, Series, SeriesStyle};
use crate::model::text::printable;

/// These are nearest to the palette of printed figures, with grey in place of black.
const COLOURS: [u8; 7] = [32, 214, 36, 166, 175, 117, 245];
const SHAPES: [char; 5] = ['●', '■', '▲', '◆', '▼'];
const LETTERS: &[u8] = b"abcdefghijkmnopqrstuvwyzABCDEFGHJKL";
/// The bands of more curves than this would fill the chart.
const MOST_BANDS: usize = 4;
const FEWEST_ROWS: usize = 8;

fn measure(text: &str) -> f32 {
    printable(text).width() as f32
}

fn right_aligned(text: &str, width: usize) -> String {
    " ".repeat(width.saturating_sub(text.width())) + text
}

fn widest<'a>(texts: impl IntoIterator<Item = &'a String>) -> usize {
    texts
        .into_iter()
        .map(|text| text.width())
        .max()
        .unwrap_or(0)
}

fn short_names(names: &[String], width: usize) -> Vec<String> {
    let names: Vec<String> = names.iter().map(|name| printable(name).into()).collect();
    shorten_all(&names, width as f32, &measure)
}

fn sign(kind: MarkKind) -> char {
    match kind {
        MarkKind::Diverged => '×',
        MarkKind::Failed => '!',
        MarkKind::Ended => '┃',
    }
}

/// Draws the panels one under another. They take more than `rows` only if they would be too flat to read.
pub fn terminal(figure: &Figure, columns: usize, rows: usize, has_colour: bool) -> String {
    let chart = Chart {
        figure,
        columns: columns.clamp(30, 160),
        has_colour,
    };
    let mut footer = chart.legend();
    footer.extend(figure.notes.iter().flat_map(|note| chart.wrap(note)));
    if figure
        .panels
        .iter()
        .any(|panel| bands_in(panel) > MOST_BANDS)
    {
        footer.extend(chart.wrap("There are too many bands to draw in a terminal."));
    }
    // One row is left for the prompt. A panel needs four for its labels, and one to set it off.
    let each = rows.saturating_sub(footer.len()) / figure.panels.len().max(1);
    let height = each.saturating_sub(5).clamp(
        if figure.panels.len() > 1 {
            FEWEST_ROWS
        } else {
            12
        },
        30,
    );
    let panels = figure
        .panels
        .iter()
        .zip(Range::of_panels(figure))
        .map(|(panel, ranges)| match &panel.heat_map {
            Some(map) => chart.heat_map(panel, map),
            None => chart.plot(panel, ranges, height),
        });
    let lines = panels
        .collect::<Vec<_>>()
        .join(&String::new())
        .into_iter()
        .chain(footer);
    lines.map(|line| format!("{}\n", line.trim_end())).collect()
}

fn bands_in(panel: &Panel) -> usize {
    let has_band = |series: &&Series| {
        series.style == SeriesStyle::Curve
            && series.points.iter().any(|point| point.interval.is_some())
    };
    panel.series.iter().filter(has_band).count()
}

struct Chart<'a> {
    figure: &'a Figure,
    columns: usize,
    has_colour: bool,
}

impl Chart<'_> {
    fn wrap(&self, text: &str) -> Vec<String> {
        wrap(&printable(text), self.columns as f32, &measure)
    }

    fn colour(&self, entry: usize) -> Option<u8> {
        (self.has_colour && entry < LETTERS.len()).then_some(COLOURS[entry % COLOURS.len()])
    }

    fn symbol(&self, entry: usize) -> char {
        match self.figure.legend.len() > SHAPES.len() {
            true => LETTERS.get(entry).map_or('·', |&letter| letter.into()),
            false => SHAPES[entry % SHAPES.len()],
        }
    }

    /// Fills lines with items, each of which is a key in a colour and its meaning.
    fn flow(&self, items: impl IntoIterator<Item = (String, Option<u8>, String)>) -> Vec<String> {
        let mut lines: Vec<String> = Vec::new();
        let mut used = 0;
        for (key, colour, meaning) in items {
            let width = key.width() + 1 + meaning.width();
            let item = format!("{} {meaning}", paint(&key, colour));
            match lines
                .last_mut()
                .filter(|_| used + 2 + width <= self.columns)
            {
                Some(line) => {
                    *line += &format!("  {item}");
                    used += 2 + width;
                }
                None => {
                    lines.push(item);
                    used = width;
                }
            }
        }
        lines
    }

    /// Lists names under their numbers, which start at 1.
    fn key(&self, names: &[String]) -> Vec<String> {
        let names = short_names(names, self.columns - 6).into_iter().zip(1..);
        self.flow(names.map(|(name, number)| (format!("{number}:"), None, name)))
    }

    fn legend(&self) -> Vec<String> {
        let all = &self.figure.legend;
        let named = &all[..all.len().min(LETTERS.len())];
        let width = if named.len() > 6 {
            self.columns / 2 - 3
        } else {
            self.columns - 2
        };
        let mut items = Vec::new();
        if !self.figure.legend_title.is_empty() {
            let title = shorten(
                &printable(&self.figure.legend_title),
                self.columns as f32 - 2.0,
                &measure,
            );
            items.push((title + ":", None, String::new()));
        }
        for (entry, name) in short_names(named, width).into_iter().enumerate() {
            if !name.is_empty() || named.len() > 1 {
                items.push((self.symbol(entry).into(), self.colour(entry), name));
            }
        }
        if all.len() > named.len() {
            items.push((
                self.symbol(named.len()).into(),
                None,
                format!("{} more", all.len() - named.len()),
            ));
        }
        let marks = style::marks_in(self.figure).into_iter();
        self.flow(
            items
                .into_iter()
                .chain(marks.map(|(kind, meaning)| (sign(kind).into(), None, meaning.into()))),
        )
    }

    fn heading(&self, panel: &Panel, subject: &str) -> Vec<String> {
        match panel.title.as_str() {
            "" => self.wrap(subject),
            title => self.wrap(&format!("{title}: {subject}")),
        }
    }

    fn plot(&self, panel: &Panel, [x, y]: [Range; 2], height: usize) -> Vec<String> {
        let height = if panel.y.categories.is_empty() {
            height
        } else {
            panel.y.categories.len()
        };
        let ticks = y.ticks(height / 2);
        let names: Vec<_> = ticks.iter().map(|tick| tick.label.clone()).collect();
        let mut labels = vec![String::new(); height];
        for (tick, name) in ticks.iter().zip(short_names(&names, self.columns / 3)) {
            labels[part(downwards(&y, tick.fraction), height)] = name;
        }
        let margin = widest(&labels);
        let width = self.columns - margin - 2;
        let mut canvas = Canvas::new(width, height);
        let point_labels = self.draw(&mut canvas, panel, &x, &y);

        let mut lines = self.heading(panel, &axis_title(&y));
        for (label, row) in labels.iter().zip(canvas.rows()) {
            lines.push(format!(
                "{} {}{row}",
                right_aligned(label, margin),
                if label.is_empty() { '│' } else { '┤' }
            ));
        }
        lines.extend(self.x_axis(&x, margin + 2));
        lines.extend(self.key(&point_labels));
        lines
    }

    /// Draws the series of a panel, and returns the labels of the points that it numbered.
    fn draw(&self, canvas: &mut Canvas, panel: &Panel, x: &Range, y: &Range) -> Vec<String> {
        let across = |series: &Series, value: f64| {
            x.fraction(value + style::dodge(self.figure, &panel.x, series.entry))
        };
        let has_bands = bands_in(panel) <= MOST_BANDS;
        let mut labelled = Vec::new();
        // The first series, which have names in the legend, end up on top.
        let (named, rest): (Vec<_>, Vec<_>) = panel
            .series
            .iter()
            .partition(|series| series.entry < LETTERS.len());
        for series in rest.into_iter().chain(named) {
            let place = |point: &FigurePoint| {
                let ends = y
                    .interval(point.interval)
                    .map(|ends| ends.map(|end| downwards(y, end)));
                Some((
                    [across(series, point.x)?, downwards(y, y.fraction(point.y)?)],
                    ends,
                ))
            };
            let placed: Vec<_> = series.points.iter().map(place).collect();
            self.draw_lines(canvas, series, &placed, has_bands);
            self.draw_symbols(canvas, series, &placed);
            let points = series.points.iter().zip(placed);
            labelled.extend(
                points.filter_map(|(point, placed)| Some((placed?.0, point.label.clone()?))),
            );
        }
        for (series, mark) in style::marks_by_gravity(panel) {
            let down = mark
                .y
                .and_then(|value| y.fraction(value))
                .map_or(0.0, |place| downwards(y, place));
            canvas.symbol(
                [across(series, mark.x).unwrap_or(0.0), down],
                sign(mark.kind),
                self.colour(series.entry),
            );
        }
        for ((at, _), number) in labelled.iter().zip(1..) {
            canvas.write_beside(*at, &format!("{number}"));
        }
        labelled.into_iter().map(|(_, label)| label).collect()
    }

    fn draw_lines(&self, canvas: &mut Canvas, series: &Series, placed: &[Placed], has_bands: bool) {
        let colour = self.colour(series.entry);
        let spacing = match series.style {
            SeriesStyle::Curve | SeriesStyle::LineAndMarkers => 1,
            SeriesStyle::Fit => 3,
            SeriesStyle::Markers | SeriesStyle::Faint => return,
        };
        for pair in placed.windows(2) {
            let [Some((from, first)), Some((to, second))] = *pair else {
                continue;
            };
            canvas
                .along(from, to)
                .step_by(spacing)
                .for_each(|at| canvas.dot(at, colour));
            if let Some((first, second)) = first
                .zip(second)
                .filter(|_| has_bands && series.style == SeriesStyle::Curve)
            {
                for [x, _] in canvas.along([from[0], 0.0], [to[0], 0.0]) {
                    let share = if to[0] > from[0] {
                        (x - from[0]) / (to[0] - from[0])
                    } else {
                        0.0
                    };
                    let [low, high] =
                        [0, 1].map(|side| [x, first[side] + (second[side] - first[side]) * share]);
                    canvas
                        .along(low, high)
                        .for_each(|at| canvas.shade(at, colour));
                }
            }
        }
    }

    fn draw_symbols(&self, canvas: &mut Canvas, series: &Series, placed: &[Placed]) {
        let (symbol, colour) = (self.symbol(series.entry), self.colour(series.entry));
        let count = self.figure.legend.len().max(1);
        // Curves take turns to show their symbols.
        let spacing = if count > SHAPES.len() { 0.5 } else { 0.25 };
        let mut next = spacing * (series.entry as f32 + 0.5) / count as f32;
        for stretch in placed.split(Option::is_none) {
            for (index, &([x, y], ends)) in stretch.iter().flatten().enumerate() {
                match series.style {
                    SeriesStyle::Fit => {}
                    SeriesStyle::Faint => canvas.faint([x, y], colour),
                    SeriesStyle::Curve if stretch.len() > 1 => {
                        if count > 1 && (x >= next || index + 1 == stretch.len()) {
                            canvas.symbol([x, y], symbol, colour);
                            next = x + spacing;
                        }
                    }
                    _ => {
                        if let Some([low, high]) = ends {
                            canvas
                                .along([x, low], [x, high])
                                .for_each(|at| canvas.dot(at, colour));
                        }
                        canvas.symbol([x, y], symbol, colour);
                    }
                }
            }
        }
    }

    fn x_axis(&self, x: &Range, margin: usize) -> Vec<String> {
        let width = self.columns - margin;
        let names = &x.axis.categories;
        let is_numbered = names
            .iter()
            .any(|name| measure(name) as usize >= width / names.len());
        let mut rule = vec!['─'; width];
        let mut labels = String::new();
        for (tick, number) in x.ticks(width / 9).iter().zip(1..) {
            let label = if is_numbered {
                format!("{number}")
            } else {
                printable(&tick.label).into()
            };
            let column = part(tick.fraction, width);
            let end = (margin + column + label.width().div_ceil(2)).min(self.columns);
            if end > labels.width() + label.width() {
                rule[column] = '┬';
                labels += &right_aligned(&label, end - labels.width());
            }
        }
        let mut lines = vec![
            right_aligned("└", margin) + &String::from_iter(rule),
            labels,
        ];
        let title = self.wrap(&axis_title(x)).into_iter();
        lines.extend(title.map(|line| {
            right_aligned(
                &line,
                (margin + (width + line.width()) / 2).min(self.columns),
            )
        }));
        if is_numbered {
            lines.extend(self.key(names));
        }
        lines
    }

    /// Draws a heat map as a table. Columns that do not fit go on in another table below.
    fn heat_map(&self, panel: &Panel, map: &HeatMap) -> Vec<String> {
        let scale = Range::of_colours(self.figure, &map.scale);
        let spread = style::spread(map);
        let row_names = short_names(&panel.y.categories, self.columns / 3);
        let margin = widest(&row_names);
        let mut cells =
            vec![vec![(String::new(), None); panel.x.categories.len()]; row_names.len()];
        for cell in &map.cells {
            let value = cell
                .value
                .map_or(String::new(), |value| cell_value(value, spread));
            if let Some(place) = cells
                .get_mut(cell.row)
                .and_then(|row| row.get_mut(cell.column))
            {
                *place = (
                    format!("{value}{}", cell.trouble.map_or(' ', sign)),
                    cell.value.and_then(|value| scale.fraction(value)),
                );
            }
        }
        let room = self.columns - margin - 1;
        let for_values = widest(cells.iter().flatten().map(|(text, _)| text)).max(3) + 2;
        let mut headings = short_names(&panel.x.categories, usize::MAX);
        let is_numbered =
            widest(&headings) + 2 > (room / headings.len().max(1)).max(for_values).max(10);
        if is_numbered {
            headings = (1..=headings.len())
                .map(|number| number.to_string())
                .collect();
        }
        let width = for_values.max(widest(&headings) + 2);

        let subject = format!(
            "{} by {} (rows) and {} (columns)",
            map.scale.label, panel.y.label, panel.x.label
        );
        let mut lines = self.heading(panel, &subject);
        let per_table = (room / width).max(1);
        for (table, headings) in headings.chunks(per_table).enumerate() {
            let headings = headings
                .iter()
                .map(|heading| right_aligned(heading, width - 1) + " ");
            lines.push(" ".repeat(margin + 1) + &headings.collect::<String>());
            for (name, row) in row_names.iter().zip(&cells) {
                let shown = row.iter().skip(table * per_table).take(per_table);
                let shown: String = shown
                    .map(|(text, fraction)| self.heat_cell(text, *fraction, width))
                    .collect();
                lines.push(format!("{} {shown}", right_aligned(name, margin)));
            }
        }
        if is_numbered {
            lines.extend(self.key(&panel.x.categories));
        }
        lines
    }

    /// Without colour, a bar before the value shows its size.
    fn heat_cell(&self, text: &str, fraction: Option<f32>, width: usize) -> String {
        const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
        // The terminal's colours from 16 on form a cube with six levels of red, green and blue.
        let nearest = |colour: [u8; 3]| {
            16 + colour.iter().fold(0, |code, &level| {
                6 * code
                    + if level < 48 {
                        0
                    } else {
                        (level.max(75) - 35) / 40
                    }
            })
        };
        match fraction {
            Some(fraction) if self.has_colour => {
                let (fill, ink) = style::heat(fraction);
                format!(
                    "\x1b[48;5;{}m{}",
                    nearest(fill),
                    paint(&right_aligned(text, width), Some(nearest(ink)))
                )
            }
            Some(fraction) => right_aligned(
                &format!("{}{text}", BARS[part(fraction, BARS.len())]),
                width,
            ),
            None => right_aligned(text, width),
        }
    }
}

/// A point on the canvas, with the heights of its interval's ends, if it can be shown.
type Placed = Option<(Point, Option<[f32; 2]>)>;

fn downwards(y: &Range, fraction: f32) -> f32 {
    if y.axis.categories.is_empty() {
        1.0 - fraction
    } else {
        fraction
    }
}

fn axis_title(range: &Range) -> String {
    format!(
        "{}{}",
        range.axis.label,
        if range.axis.is_log {
            " (log scale)"
        } else {
            ""
        }
    )
}
