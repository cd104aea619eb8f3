//! How SQL's literals spell times, intervals and arrays. Any other spelling is not guessed at.

use jiff::tz::{Offset, TimeZone};

use super::calendar::{Unit, start_of, zone};
use super::interval::{HOUR, Interval, MINUTE, SECOND};

/// A date, perhaps with a time and a zone: `2024-3-5 14:30:00.5+02`. Gives the local time and that zone.
pub fn moment(text: &str) -> Option<(i64, Option<TimeZone>)> {
    let text = text.trim_ascii();
    let words = [("infinity", i64::MAX), ("-infinity", i64::MIN), ("epoch", 0)];
    if let Some((_, micros)) = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)) {
        return Some((*micros, Some(TimeZone::UTC)));
    }
    let (date, rest) = text.split_once([' ', 'T', 't']).unwrap_or((text, ""));
    let parts = match date.split(['-', '/']).collect::<Vec<_>>()[..] {
        [year, month, day] if year.len() == 4 => [year, month, day],
        [all] if all.len() == 8 && all.is_ascii() => [&all[..4], &all[4..6], &all[6..]],
        _ => return None,
    };
    let [year, month, day] = parts.map(digits);
    let rest = rest.trim_ascii();
    let (time, place) =
        rest.split_at(rest.find(|c| !matches!(c, '0'..='9' | ':' | '.')).unwrap_or(rest.len()));
    let time = if time.is_empty() { 0 } else { time_of_day(time)? };
    let place = match place.trim_ascii() {
        "" => None,
        east if east.starts_with(['+', '-']) => Some(offset(east)?),
        name => Some(zone(name)?),
    };
    Some((start_of(year?, month?, day?)? + time, place))
}

/// Whether a time that starts with a date of ten characters goes on to name a zone.
pub fn has_zone(text: &str) -> bool {
    text.bytes().skip(11).any(|byte| !matches!(byte, b'0'..=b'9' | b':' | b'.'))
}

fn digits(text: &str) -> Option<i64> {
    text.parse().ok().filter(|_| text.len() < 10 && text.bytes().all(|byte| byte.is_ascii_digit()))
}

/// `+02`, `-0330` or `+05:45`, east of Greenwich.
fn offset(text: &str) -> Option<TimeZone> {
    let micros = match &text[1..] {
        parted if parted.contains(':') => clock(parted)?,
        hours if hours.len() <= 2 => digits(hours)? * HOUR,
        both => digits(both).map(|both| both / 100 * HOUR + both % 100 * MINUTE)?,
    };
    let seconds = i32::try_from(micros / SECOND).ok()?;
    Offset::from_seconds(if text.starts_with('-') { -seconds } else { seconds })
        .ok()
        .map(TimeZone::fixed)
}

pub fn time_of_day(text: &str) -> Option<i64> {
    clock(text.trim_ascii()).filter(|micros| *micros <= 24 * HOUR)
}

/// Hours and minutes, and perhaps seconds.
fn clock(text: &str) -> Option<i64> {
    let (hours, rest) = text.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    let seconds = seconds.parse().ok().filter(|seconds| (0.0..=60.0).contains(seconds));
    let seconds = seconds.map(|seconds: f64| (seconds * SECOND as f64).round_ties_even() as i64)?;
    Some(
        digits(hours)? * HOUR + digits(minutes).filter(|minutes| *minutes < 60)? * MINUTE + seconds,
    )
}

/// Amounts with their units, and perhaps a time: `1 year 2 mons -3 days 04:05:06`, or `1.5h ago`.
pub fn interval(text: &str) -> Option<Interval> {
    let (mut sum, mut words) =
        (Interval::default(), text.trim_start_matches('@').split_ascii_whitespace().peekable());
    words.peek()?;
    while let Some(word) = words.next() {
        if word.eq_ignore_ascii_case("ago") && words.peek().is_none() {
            return sum.negated();
        }
        let (amount, unit) =
            word.split_at(word.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(word.len()));
        let part = if word.contains(':') {
            let micros = clock(word.trim_start_matches(['+', '-']))?;
            Interval::of_micros(if word.starts_with('-') { -micros } else { micros })
        } else {
            let unit = if unit.is_empty() { words.next().unwrap_or("seconds") } else { unit };
            let (length, amount) = (Unit::named(unit)?.length()?, amount.parse::<f64>().ok()?);
            // A fraction of a year is rounded to months.
            length.scaled(|part| {
                if length.months > 1 { (part * amount).round() } else { part * amount }
            })?
        };
        sum = sum.plus(part)?;
    }
    Some(sum)
}

/// The elements of an array of one dimension, such as `{a,"b c",NULL}`.
pub fn elements(text: &str) -> Option<Vec<Option<std::borrow::Cow<'_, str>>>> {
    let mut rest = text.trim_ascii().strip_prefix('{')?.strip_suffix('}')?.trim_ascii();
    let mut elements = Vec::with_capacity(8);
    while !rest.is_empty() {
        if let Some(quoted) = rest.strip_prefix('"') {
            let (mut element, mut chars) = (String::new(), quoted.chars());
            loop {
                match chars.next()? {
                    '"' => break,
                    '\\' => element.push(chars.next()?),
                    other => element.push(other),
                }
            }
            elements.push(Some(element.into()));
            rest = chars.as_str().trim_ascii_start();
        } else {
            let bare;
            (bare, rest) = rest.split_at(
                rest.bytes()
                    .position(|byte| matches!(byte, b',' | b'{' | b'}' | b'"' | b'\\'))
                    .unwrap_or(rest.len()),
            );
            let bare = Some(bare.trim_ascii_end()).filter(|bare| !bare.is_empty())?;
            elements.push((!bare.eq_ignore_ascii_case("null")).then(|| bare.into()));
        }
        if !rest.is_empty() {
            rest =
                Some(rest.strip_prefix(',')?.trim_ascii_start()).filter(|rest| !rest.is_empty())?;
        }
    }
    Some(elements)
}

/// A format of `to_char` as one of `strftime`, if it has only the commoner fields.
pub fn time_format(mut text: &str) -> Option<String> {
    const FIELDS: [(&str, &str); 16] = [
        ("YYYY", "%Y"),
        ("IYYY", "%G"),
        ("YY", "%y"),
        ("MM", "%m"),
        ("MI", "%M"),
        ("Mon", "%b"),
        ("MON", "%^b"),
        ("DDD", "%j"),
        ("DD", "%d"),
        ("Dy", "%a"),
        ("DY", "%^a"),
        ("HH24", "%H"),
        ("HH12", "%I"),
        ("SS", "%S"),
        ("IW", "%V"),
        ("Q", "%q"),
    ];
    let (mut format, mut last) = (String::new(), "");
    while let Some(first) = text.chars().next() {
        let starts = |field: &&(&str, &str)| {
            text.starts_with(field.0) && !text.starts_with("MONT") && !text.starts_with("Mont")
        };
        let sign = || "-/:., _".contains(first).then(|| (&text[..1], &text[..1]));
        let (field, written) = FIELDS.iter().find(starts).copied().or_else(sign)?;
        // `SSSS` is a field of its own.
        (field != "SS" || last != "SS").then_some(())?;
        format.push_str(written);
        (text, last) = (&text[field.len()..], field);
    }
    Some(format).filter(|format| !format.is_empty())
}
