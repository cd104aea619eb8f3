//! A list that can be searched, sorted by any column, and read a page at a time.

use askama::Template;

use super::page::{Asked, encoded};
use crate::display::{count, factor};

const ROWS_PER_PAGE: usize = 50;

#[derive(Default)]
pub struct Cell {
    pub text: String,
    /// What it sorts by, the greatest first. Without that it sorts by its text.
    pub rank: Option<f64>,
    pub link: Option<String>,
    pub class: &'static str,
    /// A fainter line below.
    pub detail: String,
}

/// A column's title, and the classes of its cells: `n` for numbers, and `wide` if a narrow screen leaves it out.
pub type Heading = (&'static str, &'static str);

#[derive(Template)]
#[template(path = "list.html")]
pub struct List {
    headings: Vec<SortLink>,
    rows: Vec<Vec<(Cell, &'static str)>>,
    search: String,
    sort: &'static str,
    /// Which rows these are, of how many.
    place: String,
    pages: Vec<(&'static str, String)>,
}

struct SortLink {
    title: &'static str,
    class: &'static str,
    link: String,
    mark: &'static str,
}

impl Cell {
    pub fn text(text: impl Into<String>) -> Self {
        Self { text: text.into(), ..Self::default() }
    }

    pub fn number(number: f64, show: impl Fn(f64) -> String) -> Self {
        Self { rank: Some(number), ..Self::text(show(number)) }
    }

    pub fn q_error(error: Option<f64>) -> Self {
        error.map_or(Self { rank: Some(0.0), ..Self::text("–") }, |error| {
            Self::number(error, factor)
        })
    }

    #[must_use]
    pub fn linked(self, link: String) -> Self {
        Self { link: Some(link), ..self }
    }
}

impl List {
    /// Unless another is asked for, it is sorted by the column `usual`.
    pub fn new<const N: usize>(
        headings: [Heading; N],
        usual: usize,
        rows: impl Iterator<Item = [Cell; N]>,
        asked: &Asked,
    ) -> Self {
        Self::paged_by(("from", asked.from), headings, usual, rows, asked)
    }

    /// The same, for a page whose address gives the rows to pass over in another `parameter`.
    pub fn paged_by<const N: usize>(
        (parameter, from): (&str, usize),
        headings: [Heading; N],
        usual: usize,
        rows: impl Iterator<Item = [Cell; N]>,
        asked: &Asked,
    ) -> Self {
        let wanted = asked.search.trim().to_lowercase();
        let holds = |cell: &Cell| {
            [&cell.text, &cell.detail].iter().any(|text| text.to_lowercase().contains(&wanted))
        };
        let mut rows: Vec<_> = rows
            .filter(|row| {
                row.iter().zip(headings).any(|(cell, it)| !it.1.starts_with('n') && holds(cell))
            })
            .collect();
        let by = headings.iter().position(|(title, _)| *title == asked.sort).unwrap_or(usual);
        rows.sort_by(|a, b| {
            let order = a[by]
                .rank
                .zip(b[by].rank)
                .map_or_else(|| a[by].text.cmp(&b[by].text), |(a, b)| b.total_cmp(&a));
            (if asked.reverse { order.reverse() } else { order })
                .then_with(|| a[0].text.cmp(&b[0].text))
        });

        let link = |by: usize, reverse: bool, from: usize| {
            format!(
                "?search={}&sort={}&reverse={reverse}&{parameter}={from}#list",
                encoded(&asked.search),
                encoded(headings[by].0)
            )
        };
        let descends = rows.first().is_some_and(|row| row[by].rank.is_some()) != asked.reverse;
        let sort_link = |(at, (title, class))| {
            let mark = if at != by {
                ""
            } else if descends {
                " ↓"
            } else {
                " ↑"
            };
            SortLink { title, class, link: link(at, at == by && !asked.reverse, 0), mark }
        };
        let (all, from) = (rows.len(), from.min(rows.len()));
        let to = all.min(from + ROWS_PER_PAGE);
        let pages = [
            ("Previous", (from > 0).then(|| from.saturating_sub(ROWS_PER_PAGE))),
            ("Next", (to < all).then_some(to)),
        ];
        Self {
            headings: headings.into_iter().enumerate().map(sort_link).collect(),
            rows: rows
                .drain(from..to)
                .map(|row| row.into_iter().zip(headings.map(|it| it.1)).collect())
                .collect(),
            search: asked.search.clone(),
            sort: headings[by].0,
            place: match to - from {
                0 => "None is found.".to_owned(),
                shown if shown == all => String::new(),
                _ => format!(
                    "{} to {} of {}",
                    count(from as f64 + 1.0),
                    count(to as f64),
                    count(all as f64)
                ),
            },
            pages: pages
                .into_iter()
                .filter_map(|(title, from)| Some((title, link(by, asked.reverse, from?))))
                .collect(),
        }
    }
}
