//! What psql writes besides CSV: the text format of `COPY`, and a table as it prints one.

use itertools::Itertools;

use crate::files::records::Field;

/// The letters that `COPY` writes after a backslash, and what each stands for.
const ESCAPES: [(char, char); 7] = [
    ('b', '\x08'),
    ('f', '\x0c'),
    ('n', '\n'),
    ('r', '\r'),
    ('t', '\t'),
    ('v', '\x0b'),
    ('\\', '\\'),
];
pub const NULL: &str = r"\N";
pub const REMEDY: &str = "have the rows written as CSV, as `psql --csv` does";
/// A dump ends its rows with this line.
pub const END: &str = r"\.";

/// Whether a file's first lines have tabs between their fields, and backslashes only as `COPY` has them.
pub fn is_text_format(start: &str) -> bool {
    let lines = || start.lines().filter(|line| *line != END);
    let tabs = lines().map(|line| line.matches('\t').count()).all_equal_value();
    let fields = || lines().flat_map(|line| line.split('\t'));
    tabs.is_ok_and(|tabs| tabs > 0)
        && !start.starts_with('"')
        && fields().any(|field| field.contains('\\'))
        && fields().all(|field| field == NULL || unescaped(field).is_some())
}

/// Whether a field has a backslash, and `COPY` could have written it.
pub fn has_escapes(field: &str) -> bool {
    field.contains('\\') && unescaped(field).is_some()
}

pub fn field(written: &str) -> Field<'_> {
    match written {
        NULL => Field::NULL,
        "" => Field::Text(written.into()),
        _ if written.contains('\\') => {
            Field::Text(unescaped(written).map_or(written.into(), Into::into))
        }
        _ => Field::Written(written),
    }
}

fn unescaped(field: &str) -> Option<String> {
    let escape = |letter| ESCAPES.iter().find(|(known, _)| *known == letter).map(|(_, c)| *c);
    let characters = field.chars().batching(|rest| {
        rest.next().map(|c| if c == '\\' { rest.next().and_then(escape) } else { Some(c) })
    });
    characters.collect()
}

/// The line under a printed table's header.
pub fn is_rule(line: &str) -> bool {
    line.starts_with("---") && line.bytes().all(|byte| b"-+".contains(&byte))
}

/// The count in the line after its rows, such as `(3 rows)`.
pub fn footer_rows(line: &str) -> Option<u64> {
    line.strip_suffix(" rows)").or(line.strip_suffix(" row)"))?.strip_prefix('(')?.parse().ok()
}

/// What `\timing` adds after that. A row begins with a space.
pub fn is_timing(line: &str) -> bool {
    line.starts_with("Time: ")
}

/// Whether a file begins as a table with a frame, with lines of Unicode, or with a line for each field.
pub fn is_drawn(start: &str) -> bool {
    ["+--", "-[ RECORD", "┌", "╔"].iter().any(|mark| start.starts_with(mark))
        || below_header(start).is_some_and(|line| line.starts_with(['─', '═']))
}

/// Whether it begins as a table in the default style.
pub fn is_printed(start: &str) -> bool {
    below_header(start).is_some_and(is_rule)
}

/// A header begins with a space, unlike a title that is underlined.
fn below_header(start: &str) -> Option<&str> {
    start.strip_prefix(' ')?.lines().nth(1)
}
