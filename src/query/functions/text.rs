//! Functions on text. Places count characters, from 1.

use itertools::Itertools;
use smol_str::StrExt;

use super::datum::Datum;
use super::function::{Function, Operands, scalar, set};
use super::types::Type::{Array, Bool, Int, Like, Printed, Regex, Text};

/// No text is built longer, so that a row takes little time however calls are nested.
const LONGEST: usize = 2048;

pub const FUNCTIONS: &[Function] = &[
    scalar("LIKE", &[Text, Like { ignore_case: false }], Bool, matches),
    scalar("ILIKE", &[Text, Like { ignore_case: true }], Bool, matches),
    scalar("~ regexp_like", &[Text, Regex { ignore_case: false }], Bool, matches).costly(),
    scalar("~*", &[Text, Regex { ignore_case: true }], Bool, matches).costly(),
    scalar("^@ starts_with", &[Text, Text], Bool, |a| {
        Some(a[0].text()?.starts_with(a[1].text()?).into())
    }),
    scalar("length char_length character_length", &[Text], Int, |a| {
        Some(length(a[0].text()?).into())
    }),
    scalar("octet_length", &[Text], Int, |a| Some((a[0].text()?.len() as i64).into())),
    scalar("ascii", &[Text], Int, |a| {
        Some(a[0].text()?.chars().next().map_or(0, |c| c as i64).into())
    }),
    scalar("strpos position", &[Text, Text], Int, |a| {
        let text = a[0].text()?;
        Some(text.find(a[1].text()?).map_or(0, |at| length(&text[..at]) + 1).into())
    }),
    scalar("lower", &[Text], Text, |a| {
        in_case(a, str::to_ascii_lowercase_smolstr, char::to_lowercase)
    }),
    scalar("upper", &[Text], Text, |a| {
        in_case(a, str::to_ascii_uppercase_smolstr, char::to_uppercase)
    }),
    scalar("initcap", &[Text], Text, |a| {
        let pairs = [' '].into_iter().chain(a[0].text()?.chars()).tuple_windows();
        let cased = |(last, c): (char, char)| match last.is_alphanumeric() {
            true => only(c, c.to_lowercase()),
            false => only(c, c.to_uppercase()),
        };
        Some(Datum::Text(pairs.map(cased).collect()))
    }),
    scalar("reverse", &[Text], Text, |a| Some(Datum::Text(a[0].text()?.chars().rev().collect()))),
    scalar("btrim", &[Text], Text, |a| Some(a[0].text()?.trim_matches(' ').into())),
    scalar("ltrim", &[Text], Text, |a| Some(a[0].text()?.trim_start_matches(' ').into())),
    scalar("rtrim", &[Text], Text, |a| Some(a[0].text()?.trim_end_matches(' ').into())),
    scalar("btrim", &[Text, Text], Text, |a| {
        Some(a[0].text()?.trim_matches(one_of(a[1].text()?)).into())
    }),
    scalar("ltrim", &[Text, Text], Text, |a| {
        Some(a[0].text()?.trim_start_matches(one_of(a[1].text()?)).into())
    }),
    scalar("rtrim", &[Text, Text], Text, |a| {
        Some(a[0].text()?.trim_end_matches(one_of(a[1].text()?)).into())
    }),
    scalar("substr substring", &[Text, Int], Text, |a| {
        Some(between(a[0].text()?, a[1].int()?, i64::MAX))
    })
    .selecting_by(0b10),
    scalar("substr substring", &[Text, Int, Int], Text, |a| {
        let (first, count) = (a[1].int()?, a[2].int().filter(|count| *count >= 0)?);
        Some(between(a[0].text()?, first, first.saturating_add(count)))
    })
    .selecting_by(0b110),
    scalar("left", &[Text, Int], Text, |a| {
        let (text, count) = (a[0].text()?, a[1].int()?);
        Some(between(text, 1, count.saturating_add(1 + if count < 0 { length(text) } else { 0 })))
    })
    .selecting_by(0b10),
    scalar("right", &[Text, Int], Text, |a| {
        let (text, count) = (a[0].text()?, a[1].int()?);
        Some(between(
            text,
            (1 + if count < 0 { 0 } else { length(text) }).saturating_sub(count),
            i64::MAX,
        ))
    })
    .selecting_by(0b10),
    scalar("split_part", &[Text, Text, Int], Text, |a| {
        let (mut parts, place) = (split(a[0].text()?, a[1].text()?), a[2].int()?);
        let part = match usize::try_from(place) {
            Ok(place) => parts.nth(place.checked_sub(1)?),
            Err(_) => parts.collect_vec().into_iter().nth_back(place.unsigned_abs() as usize - 1),
        };
        Some(part.unwrap_or_default().into())
    })
    .selecting_by(0b100),
    scalar("||", &[Printed, Printed], Text, |a| {
        joined([a[0].text()?, a[1].text()?].into_iter(), "")
    }),
    scalar("concat", &[Printed], Text, |a| joined(present(a.iter())?.into_iter(), ""))
        .repeating(1)
        .lenient(),
    scalar("concat_ws", &[Text, Printed], Text, |a| match &a[0] {
        Datum::Null => Some(Datum::Null),
        separator => joined(present(a.iter().skip(1))?.into_iter(), separator.text()?),
    })
    .repeating(1)
    .lenient(),
    scalar("replace", &[Text, Text, Text], Text, |a| {
        joined(split(a[0].text()?, a[1].text()?), a[2].text()?)
    }),
    scalar("translate", &[Text, Text, Text], Text, |a| {
        let (from, to) = (a[1].text().filter(|from| from.len() <= 128)?, a[2].text()?);
        let translated =
            |c| from.chars().position(|old| old == c).map_or(Some(c), |at| to.chars().nth(at));
        Some(Datum::Text(a[0].text()?.chars().filter_map(translated).collect()))
    })
    .costly(),
    scalar("repeat", &[Text, Int], Text, |a| {
        joined(std::iter::repeat_n(a[0].text()?, count(&a[1])?), "")
    })
    .costly(),
    scalar("lpad", &[Text, Int], Text, |a| padded(a, " ", true)).costly(),
    scalar("lpad", &[Text, Int, Text], Text, |a| padded(a, a[2].text()?, true)).costly(),
    scalar("rpad", &[Text, Int], Text, |a| padded(a, " ", false)).costly(),
    scalar("rpad", &[Text, Int, Text], Text, |a| padded(a, a[2].text()?, false)).costly(),
    scalar("string_to_array", &[Text, Text], Array(&Text), |a| {
        parts(a).map(|parts| Datum::Array(parts.into()))
    })
    .costly(),
    set("string_to_table", &[Text, Text], Text, |a| parts(a).map(Datum::all_rows)),
];

fn matches(a: Operands) -> Option<Datum> {
    match &a[1] {
        Datum::Like(pattern) => Some(pattern.matches(a[0].text()?).into()),
        Datum::Regex(pattern) => Some(pattern.matches(a[0].text()?)?.into()),
        _ => None,
    }
}

fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

fn count(given: &Datum) -> Option<usize> {
    Some(given.int()?.max(0) as usize).filter(|count| *count <= LONGEST)
}

fn one_of(chars: &str) -> impl Fn(char) -> bool {
    |c| chars.contains(c)
}

/// Case maps one character to one, so `ß` stays as it is.
fn only(c: char, mapped: impl Iterator<Item = char>) -> char {
    mapped.exactly_one().unwrap_or(c)
}

#[inline(always)]
fn in_case<Mapped: Iterator<Item = char>>(
    a: Operands,
    ascii: impl Fn(&str) -> smol_str::SmolStr,
    any: impl Fn(char) -> Mapped,
) -> Option<Datum> {
    let text = a[0].text()?;
    Some(Datum::Text(if text.is_ascii() {
        ascii(text)
    } else {
        text.chars().map(|c| only(c, any(c))).collect()
    }))
}

/// The characters from one place up to, but not including, another.
fn between(text: &str, first: i64, end: i64) -> Datum {
    let byte = |place: i64| match place.max(1) as usize - 1 {
        before if before >= text.len() => text.len(),
        before => text.char_indices().nth(before).map_or(text.len(), |(at, _)| at),
    };
    text[byte(first)..byte(end.max(first))].into()
}

/// An empty separator is found nowhere.
fn split<'a>(text: &'a str, separator: &'a str) -> impl Iterator<Item = &'a str> {
    text.splitn(if separator.is_empty() { 1 } else { usize::MAX }, separator)
}

fn parts(a: Operands) -> Option<Vec<Datum>> {
    let text = a[0].text()?;
    // A separator that is NULL parts every character.
    let separator = if a[1].is_null() {
        return Some(text.chars().map(|c| (&*c.to_string()).into()).collect());
    } else {
        a[1].text()?
    };
    Some(split(text, separator).filter(|_| !text.is_empty()).map(Datum::from).collect())
}

fn present<'a>(values: impl Iterator<Item = &'a Datum>) -> Option<Vec<&'a str>> {
    values.filter(|value| !value.is_null()).map(Datum::text).collect()
}

fn joined<'a>(parts: impl Iterator<Item = &'a str>, separator: &'a str) -> Option<Datum> {
    let (mut whole, mut bytes) = (smol_str::SmolStrBuilder::new(), 0);
    for part in Itertools::intersperse(parts, separator) {
        bytes = Some(bytes + part.len()).filter(|bytes| *bytes <= LONGEST)?;
        whole.push_str(part);
    }
    Some(Datum::Text(whole.finish()))
}

fn padded(a: Operands, fill: &str, on_left: bool) -> Option<Datum> {
    let (text, width) = (a[0].text()?, count(&a[1])?);
    let (kept, fill) = (
        text.chars().take(width),
        fill.chars().cycle().take(width.saturating_sub(length(text) as usize)),
    );
    Some(Datum::Text(if on_left { fill.chain(kept).collect() } else { kept.chain(fill).collect() }))
}
