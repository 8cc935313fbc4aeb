use unicode_width::UnicodeWidthStr;

use super::labels::{cell_value, shorten_all, wrap};
use super::range::Range;
use super::scene::{Bounds, Page, Shape, Text};
use super::{FigureFormat, layout, missing_glyphs, render, style, terminal};
use crate::model::figure::{
    Axis, Figure, FigurePoint, HeatCell, HeatMap, Mark, MarkKind, Panel, Series, SeriesStyle,
};

fn axis(label: &str, is_log: bool) -> Axis {
    Axis {
        label: label.into(),
        is_log,
        categories: Vec::new(),
    }
}

fn ticks(values: &[f64], is_log: bool) -> String {
    let axis = axis("", is_log);
    let ticks = Range::new(&axis, values.iter().copied(), 0.05)
        .ticks(6)
        .into_iter();
    ticks.map(|tick| tick.label).collect::<Vec<_>>().join(" ")
}

fn long_names(count: usize) -> Vec<String> {
    (0..count)
        .map(|size| {
            format!("a-lab/a-model-that-was-tuned-{size}B-on-support-tickets-with-a-long-context")
        })
        .collect()
}

/// Returns a figure in which every series goes through the same values, and diverges at the end.
fn curves(legend: Vec<String>, facets: usize, values: &[f64]) -> Figure {
    let point = |(&y, x): (&f64, u8)| FigurePoint {
        x: x.into(),
        y,
        interval: Some([y - 0.1, y + 0.1]),
        n: 3,
        label: None,
    };
    let series = |entry| Series {
        entry,
        style: SeriesStyle::Curve,
        points: values.iter().zip(0..).map(point).collect(),
        marks: vec![Mark {
            kind: MarkKind::Diverged,
            x: values.len() as f64,
            y: None,
        }],
    };
    let panel = |facet| Panel {
        title: format!("facet={facet}"),
        x: axis("step", false),
        y: axis("loss", false),
        series: (0..legend.len()).map(series).collect(),
        heat_map: None,
    };
    Figure {
        legend_title: "model".into(),
        panels: (0..facets).map(panel).collect(),
        legend,
        notes: vec!["A note. ".repeat(12)],
    }
}

fn heat_map(names: Vec<String>, values: &[f64]) -> Figure {
    let cell = |(index, &value): (usize, &f64)| HeatCell {
        column: index % names.len(),
        row: index / names.len(),
        value: Some(value),
        trouble: None,
    };
    let map = HeatMap {
        scale: axis("accuracy", false),
        cells: values.iter().enumerate().map(cell).collect(),
    };
    let [x, y] = ["lr", "wd"].map(|label| Axis {
        categories: names.clone(),
        ..axis(label, false)
    });
    Figure {
        panels: vec![Panel {
            x,
            y,
            heat_map: Some(map),
            ..Panel::default()
        }],
        ..Figure::default()
    }
}

fn texts(page: &Page) -> Vec<&Text> {
    let shapes = page.scene.shapes.iter();
    shapes
        .filter_map(|shape| {
            if let Shape::Text(text) = shape {
                Some(text)
            } else {
                None
            }
        })
        .collect()
}

#[test]
fn linear_ticks_are_round() {
    assert_eq!(ticks(&[0.03, 0.97], false), "0.0 0.2 0.4 0.6 0.8 1.0");
    assert_eq!(ticks(&[-7.0, 12.0], false), "−5 0 5 10");
    assert_eq!(ticks(&[1.0, 2.0], false), "1 2");
    assert_eq!(ticks(&[0.0, 3e9], false), "0 1e9 2e9 3e9");
    assert_eq!(ticks(&[1e-9, 4e-9], false), "1e−9 2e−9 3e−9 4e−9");
    assert_eq!(
        ticks(&[1.000_000_1, 1.000_000_4], false),
        "1.0000001 1.0000002 1.0000003 1.0000004"
    );
    assert_eq!(ticks(&[0.5, 0.5], false), "0.46 0.48 0.50 0.52 0.54");
    assert_eq!(ticks(&[0.0], false), "−1 0 1");
    assert_eq!(ticks(&[3.0], false), "2 3 4");
}

#[test]
fn logarithmic_ticks_are_round() {
    assert_eq!(
        ticks(&[1e-5, 0.1, 0.0, -1.0], true),
        "10⁻⁵ 10⁻⁴ 10⁻³ 10⁻² 10⁻¹"
    );
    assert_eq!(ticks(&[1.0, 1e20], true), "10⁰ 10⁴ 10⁸ 10¹² 10¹⁶ 10²⁰");
    assert_eq!(ticks(&[1.0, 20.0], true), "1 2 5 10 20");
    assert_eq!(ticks(&[2.1, 2.4], true), "2.1 2.2 2.3 2.4");
    assert_eq!(ticks(&[10.0], true), "5 10 20");
}

#[test]
fn any_values_give_a_scale_and_a_figure() {
    let values = [
        f64::NAN,
        f64::INFINITY,
        f64::MIN,
        -1.0,
        0.0,
        5e-324,
        1e-300,
        1.0,
        1.0 + f64::EPSILON,
        1.0 + 1e-12,
        1e17,
        f64::MAX,
    ];
    let pairs = values.iter().flat_map(|&a| values.map(|b| [a, b]));
    for (pair, is_log) in pairs.flat_map(|pair| [(pair, false), (pair, true)]) {
        let labels = ticks(&pair, is_log);
        let labels: Vec<_> = labels.split(' ').collect();
        assert!(
            (2..=12).contains(&labels.len()) && labels.windows(2).all(|two| two[0] != two[1]),
            "{pair:?} {is_log} {labels:?}"
        );
        let mut curves = curves(vec!["a".into()], 1, &pair);
        curves.panels[0].y.is_log = is_log;
        for figure in [curves, heat_map(vec!["a".into(), "b".into()], &pair)] {
            for shape in layout::lay_out(&figure).scene.shapes {
                if let Shape::Line { points, .. } | Shape::Polygon { points, .. } = shape {
                    assert!(
                        points
                            .iter()
                            .flatten()
                            .all(|length| (0.0..1000.0).contains(length)),
                        "{pair:?}"
                    );
                }
            }
            assert!(!terminal(&figure, 0, 0, true).is_empty());
        }
    }
}

#[test]
fn empty_figures_are_drawn() {
    for figure in [
        Figure::default(),
        curves(long_names(1), 1, &[]),
        heat_map(Vec::new(), &[]),
    ] {
        for (format, start) in [
            (FigureFormat::Svg, &b"<svg"[..]),
            (FigureFormat::Pdf, b"%PDF"),
            (FigureFormat::Png, b"\x89PNG"),
        ] {
            assert!(render(&figure, format).unwrap().starts_with(start));
        }
        assert_eq!(
            terminal(&figure, 80, 24, false).is_empty(),
            figure.panels.is_empty()
        );
    }
}

#[test]
fn text_stays_on_the_page_and_covers_no_text_or_curve() {
    for (series, facets) in [(2, 1), (30, 1), (3, 5), (100, 2)] {
        let page = layout::lay_out(&curves(long_names(series), facets, &[3.0, 1.0, 2.0]));
        let texts = texts(&page);
        assert_eq!(
            texts
                .iter()
                .filter(|text| text.content == "a run diverged")
                .count(),
            1
        );
        let bands = page.scene.shapes.iter().filter_map(|shape| match shape {
            Shape::Polygon { points, .. } => Bounds::around(points.iter().copied()),
            _ => None,
        });
        let mut taken: Vec<_> = bands.collect();
        assert_eq!(taken.len(), series * facets);
        for text in texts {
            assert!(
                Bounds::new([0.0; 2], page.size).contains(text.bounds()),
                "{}",
                text.content
            );
            assert!(
                !taken.iter().any(|other| other.overlaps(text.bounds())),
                "{}",
                text.content
            );
            taken.push(text.bounds());
        }
    }
}

#[test]
fn panels_with_the_same_label_share_a_range() {
    let mut figure = curves(long_names(1), 3, &[0.0, 1.0]);
    figure.panels[1].series[0].points[1].y = 100.0;
    figure.panels[2].y.label = "accuracy".into();
    let is_low = |[_, y]: &[Range; 2]| y.fraction(1.0).unwrap() < 0.1;
    assert_eq!(
        Range::of_panels(&figure)
            .iter()
            .map(is_low)
            .collect::<Vec<_>>(),
        [true, true, false]
    );
}

#[test]
fn shortened_names_keep_what_tells_them_apart() {
    let measure = |text: &str| text.width() as f32;
    assert_eq!(
        shorten_all(&long_names(2), 24.0, &measure),
        ["a-lab/a-model-that-…0B…", "a-lab/a-model-that-…1B…"]
    );
    let run = "x".repeat(30);
    let names =
        ["aa", "ab", "ba", "bb"].map(|pair| format!("{run}{}{run}{}{run}", &pair[..1], &pair[1..]));
    let mut short = shorten_all(&names, 12.0, &measure);
    assert!(short.iter().all(|name| name.width() <= 12), "{short:?}");
    short.sort();
    short.dedup();
    assert_eq!(short.len(), 4);
    assert_eq!(
        wrap("one two three/four 中文中文中", 8.0, &measure),
        ["one two", "three/", "four", "中文中文", "中"]
    );
}

#[test]
fn cells_have_the_digits_that_tell_them_apart() {
    assert_eq!(cell_value(0.91234, 0.3), "0.912");
    assert_eq!(cell_value(0.999_123, 0.0005), "0.99912");
    assert_eq!(cell_value(-1234.6, 5000.0), "−1235");
    assert_eq!(cell_value(2.5e-7, 1.0), "2.5e−7");
}

#[test]
fn names_stay_text() {
    let figure = curves(vec!["</text>&\x1b[2J".into(), "β中".into()], 1, &[1.0, 2.0]);
    let svg = String::from_utf8(render(&figure, FigureFormat::Svg).unwrap()).unwrap();
    assert!(svg.contains(">&lt;/text&gt;&amp;\\") && svg.contains(">β[U+4E2D]<"));
    assert!(!svg.contains('\x1b') && !terminal(&figure, 80, 24, false).contains('\x1b'));
    assert_eq!(missing_glyphs(&figure), ['中']);
}

#[test]
fn a_chart_fits_a_small_terminal_and_shows_trouble() {
    let chart = terminal(&curves(long_names(2), 1, &[3.0, 1.0, 2.0]), 80, 24, false);
    assert!(chart.lines().count() < 24, "{chart}");
    assert_eq!(chart.matches('×').count(), 2, "{chart}");
    let map = terminal(&heat_map(long_names(12), &[0.25; 144]), 80, 24, false);
    assert_eq!(map.matches("0.250").count(), 144);
    let crowded = terminal(&curves(long_names(30), 2, &[3.0, 1.0]), 80, 24, false);
    assert!(
        [chart, map, crowded]
            .concat()
            .lines()
            .all(|line| line.width() <= 80)
    );
}

#[test]
fn no_series_looks_like_a_named_one() {
    let look = |entry| (style::pen(entry).colour, style::pen(entry).dashes);
    for named in 0..style::DISTINCT_STYLES {
        assert!((named + 1..100).all(|other| look(other) != look(named)));
    }
}

#[test]
fn each_metric_gets_a_row_of_facets() {
    let mut figure = curves(long_names(1), 4, &[1.0, 2.0]);
    figure.panels.extend(figure.panels.clone());
    let page = layout::lay_out(&figure);
    let titles = texts(&page)
        .into_iter()
        .filter(|text| text.content == "facet=0");
    let [first, second] = titles.map(|text| text.origin).collect::<Vec<_>>()[..] else {
        panic!()
    };
    assert!(first[0] == second[0] && first[1] < second[1]);
}
