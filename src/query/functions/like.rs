//! `LIKE` and `ILIKE` patterns.

use itertools::Itertools;
use smol_str::SmolStr;

use crate::error::{Error, Result};
use crate::types::{Interval, Key};

/// `ILIKE` spells out the cases of its prefix in at most this many ranges.
const MOST_SPELLINGS: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Piece {
    Char(char),
    /// `_`
    One,
    /// `%`
    Any,
}

/// A pattern whose escape character is the backslash.
#[derive(Debug, Clone)]
pub struct Pattern {
    pieces: Vec<Piece>,
    ignore_case: bool,
}

impl Pattern {
    pub fn new(text: &str, ignore_case: bool) -> Result<Self> {
        let mut pieces = Vec::new();
        let mut chars = text.chars();
        while let Some(c) = chars.next() {
            pieces.push(match c {
                '%' if pieces.last() == Some(&Piece::Any) => continue,
                '%' => Piece::Any,
                '_' => Piece::One,
                '\\' => Piece::Char(chars.next().ok_or_else(|| dangling(text))?),
                c => Piece::Char(c),
            });
        }
        Ok(Self { pieces, ignore_case })
    }

    /// Rewrites a pattern that has another escape character, or none, to use the backslash.
    pub fn with_backslash(text: &str, escape: Option<char>) -> Result<String> {
        let mut rewritten = String::new();
        let mut chars = text.chars();
        while let Some(c) = chars.next() {
            match c {
                _ if Some(c) == escape => {
                    rewritten.extend(['\\', chars.next().ok_or_else(|| dangling(text))?]);
                }
                '\\' => rewritten.push_str(r"\\"),
                _ => rewritten.push(c),
            }
        }
        Ok(rewritten)
    }

    /// On a mismatch only the latest `%` takes one more character, so the time is at worst the
    /// product of the two lengths.
    pub fn matches(&self, text: &str) -> bool {
        let (mut at, mut rest) = (0, text.chars());
        let mut retry = None;
        loop {
            if self.pieces.get(at) == Some(&Piece::Any) {
                at += 1;
                retry = Some((at, rest.clone()));
            }
            match (self.pieces.get(at), rest.next()) {
                (None, None) => return true,
                (Some(Piece::One), Some(_)) => at += 1,
                (Some(&Piece::Char(wanted)), Some(c)) if self.same(wanted, c) => at += 1,
                (_, None) => return false,
                (None, Some(_)) if self.pieces.last() == Some(&Piece::Any) => return true,
                _ => {
                    let Some((after, from)) = &mut retry else { return false };
                    from.next();
                    if let (Some(&Piece::Char(wanted)), false) =
                        (self.pieces.get(*after), self.ignore_case)
                    {
                        // It is far quicker to search for the next character than to try each place.
                        let Some(place) = from.as_str().find(wanted) else { return false };
                        *from = from.as_str()[place..].chars();
                    }
                    (at, rest) = (*after, from.clone());
                }
            }
        }
    }

    fn same(&self, a: char, b: char) -> bool {
        a == b || (self.ignore_case && self.spellings(a).contains(&b))
    }

    /// The characters that match `c`. Case maps one character to one.
    fn spellings(&self, c: char) -> impl Iterator<Item = char> + use<> {
        let lower = c.to_lowercase().exactly_one().ok().filter(|_| self.ignore_case);
        let upper = c.to_uppercase().exactly_one().ok().filter(|_| self.ignore_case);
        [Some(c), lower.filter(|&other| other != c), upper.filter(|&other| other != c)]
            .into_iter()
            .flatten()
    }

    /// Ranges that hold every match, and whether they hold nothing else.
    pub fn ranges(&self) -> (Vec<Interval>, bool) {
        let mut prefixes = vec![String::new()];
        let mut rest = self.pieces.as_slice();
        while let [Piece::Char(c), tail @ ..] = rest {
            let spellings = self.spellings(*c).collect_vec();
            match spellings[..] {
                [only] => prefixes.iter_mut().for_each(|prefix| prefix.push(only)),
                _ if prefixes.len() * spellings.len() > MOST_SPELLINGS => break,
                _ => {
                    let pairs = prefixes.iter().cartesian_product(&spellings);
                    prefixes = pairs.map(|(prefix, c)| format!("{prefix}{c}")).collect();
                }
            }
            rest = tail;
        }
        let range = |prefix: String| match rest {
            [] => Interval::point(Key::Text(prefix.into())),
            _ => Interval { high: past_prefix(&prefix), low: Key::Text(prefix.into()) },
        };
        (prefixes.into_iter().map(range).collect(), matches!(rest, [] | [Piece::Any]))
    }
}

/// The least key above every text that starts with `prefix`.
fn past_prefix(prefix: &str) -> Key {
    let mut chars = prefix.chars();
    while let Some(last) = chars.next_back() {
        if let Some(next) = (last..=char::MAX).nth(1) {
            return Key::Text(chars.chain([next]).collect::<SmolStr>());
        }
    }
    Key::End
}

fn dangling(text: &str) -> Error {
    Error::invalid(format!("the LIKE pattern {text:?} ends with its escape character"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matching() {
        for (pattern, ignore_case, text, expected) in [
            ("a%", false, "abc", true),
            ("a%", false, "Abc", false),
            ("é%", true, "Était", true),
            ("%b_", false, "abab!", true),
            ("%b_", false, "abab", false),
            ("%", false, "", true),
            ("_", false, "", false),
            ("a%b%c", false, "axbxbxc", true),
            (r"50\%", false, "50%", true),
            (r"50\%", false, "500", false),
        ] {
            let matched = Pattern::new(pattern, ignore_case).unwrap().matches(text);
            assert_eq!(matched, expected, "{text} LIKE {pattern}");
        }
    }

    #[test]
    fn a_prefix_ends_at_the_next_character_that_exists() {
        assert_eq!(past_prefix("a\u{d7ff}"), Key::Text("a\u{e000}".into()));
        assert_eq!(past_prefix("a\u{10ffff}"), Key::Text("b".into()));
        assert_eq!(past_prefix("\u{10ffff}"), Key::End);
    }
}
