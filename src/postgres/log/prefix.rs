//! Finds the time and the database in the prefix of a log's line.

use std::collections::BTreeMap;

use jiff::civil::DateTime;
use jiff::tz::Offset;

/// The length of `2025-01-31 23:59:59`.
const TIME_BYTES: usize = 19;
/// No zone is further east than this many seconds, so none gives a time an earlier meaning.
const FURTHEST_EAST: i32 = 14 * 3600;

/// The earliest moment that the first time in a prefix can mean, in seconds since 1970. `zones`
/// gives some abbreviations their seconds east of Greenwich.
pub fn time(prefix: &str, zones: &BTreeMap<String, i32>) -> Option<f64> {
    let mut rests = prefix.char_indices().map(|(at, _)| &prefix[at..]);
    rests.find_map(|rest| civil_time(rest, zones).or_else(|| epoch_time(rest)))
}

/// As `%m` and `%t` write it.
fn civil_time(text: &str, zones: &BTreeMap<String, i32>) -> Option<f64> {
    let (fraction, rest) = text.get(TIME_BYTES..)?.split_once(' ')?;
    let time: DateTime = text[..TIME_BYTES + fraction.len()].parse().ok()?;
    let east = match &rest[..zone_bytes(rest)] {
        "UTC" | "GMT" => 0,
        zone => zones.get(zone).copied().unwrap_or(FURTHEST_EAST),
    };
    let moment = Offset::from_seconds(east).ok()?.to_timestamp(time).ok()?;
    Some(moment.as_duration().as_secs_f64())
}

/// The length of a `CET` or a `+03` at the start of some text.
fn zone_bytes(text: &str) -> usize {
    let name = text.strip_prefix(['+', '-']).unwrap_or(text);
    text.len() - name.trim_start_matches(|c: char| c.is_ascii_alphanumeric()).len()
}

/// As `%n` writes it.
fn epoch_time(text: &str) -> Option<f64> {
    let (seconds, fraction) = text.get(..14)?.split_once('.')?;
    let is_number = seconds.len() == 10 && seconds.parse::<u64>().is_ok();
    format!("{seconds}.{fraction}").parse().ok().filter(|_| is_number)
}

/// The database that a prefix names. Each of the `patterns` is a `log_line_prefix` that may have
/// written it. Failing those, it is known by the usual `db=%d` or `%u@%d`.
pub fn database<'a>(prefix: &'a str, patterns: &[String]) -> Option<&'a str> {
    patterns.iter().find_map(|pattern| by_pattern(prefix, pattern)).or_else(|| {
        let marks = ["db=", "database=", "dbname=", "@"];
        let (_, rest) = marks.iter().find_map(|mark| prefix.rsplit_once(mark))?;
        words(rest).next()
    })
}

pub fn words(prefix: &str) -> impl Iterator<Item = &str> {
    prefix.split([' ', ',', ':', ';', '|', '[', ']', '(', ')', '/'])
}

/// Each escape's value is taken to end where the text after it is first found.
fn by_pattern<'a>(prefix: &'a str, pattern: &str) -> Option<&'a str> {
    let pattern = pattern.replace("%q", "");
    let mut pieces = pattern.split('%');
    let (mut rest, mut database) = (prefix.strip_prefix(pieces.next()?)?, None);
    for piece in pieces {
        let unpadded = piece.trim_start_matches(|c: char| c == '-' || c.is_ascii_digit());
        let (escape, after) = unpadded.split_at_checked(1)?;
        rest = rest.trim_start();
        // A time has spaces and colons of its own.
        let zone = || Some(TIME_BYTES + rest.get(TIME_BYTES..)?.find(' ')? + 1);
        let least = match (escape, after) {
            ("m" | "t" | "s", _) => zone()?,
            // A role may be named as an e-mail address.
            ("u", "@") => words(rest).next()?.rfind('@')?,
            _ => 0,
        };
        let end = least + rest[least..].find(after)?;
        database = database.or((escape == "d").then(|| rest[..end].trim_end()));
        rest = &rest[end + after.len()..];
    }
    database.filter(|name| !name.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_in_its_zone_or_else_as_early_as_it_can_be() {
        let zones = [("CET".to_owned(), 3600), ("-03".to_owned(), -10_800)].into();
        let after_midnight = |prefix| time(prefix, &zones).map(|time| time - 1_735_689_600.0);
        for (prefix, seconds) in [
            ("2025-01-01 00:00:01.500 UTC [7] LOG", Some(1.5)),
            ("[7] 2025-01-01 01:00:01 CET:10.0.0.1(5):ann@shop:LOG", Some(1.0)),
            ("2025-01-01 00:00:00 -03 LOG", Some(10_800.0)),
            ("2025-01-01 14:00:00 IST LOG", Some(0.0)),
            ("é 1735689602.250 LOG", Some(2.25)),
            ("[7] ann@shop LOG", None),
        ] {
            assert_eq!(after_midnight(prefix), seconds, "{prefix}");
        }
    }

    #[test]
    fn the_database_is_told_from_a_user_of_the_same_name() {
        for (pattern, prefix) in [
            ("%m [%p] %q%u %d ", "2025-01-01 00:00:01.500 UTC [7] shop my-db LOG"),
            ("%t:%-8d:%u:", "2025-01-01 00:00:01 UTC:my-db   :shop:LOG"),
            ("%m [%p] ", "2025-01-01 00:00:01.500 UTC [7] shop@my-db LOG"),
            ("%m %q%u@%d ", "2025-01-01 00:00:01.500 UTC ann@shop@my-db LOG"),
            ("", "[7]: user=shop@corp,db=my-db,app=psql LOG"),
        ] {
            assert_eq!(database(prefix, &[pattern.to_owned()]), Some("my-db"), "{prefix}");
        }
        assert_eq!(database("2025-01-01 00:00:01.500 UTC [7] LOG", &["%m [%p] ".into()]), None);
    }
}
