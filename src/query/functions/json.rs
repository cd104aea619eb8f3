//! Functions on JSON. A document stays text, of which only the parts that are asked for are read.

use std::borrow::Cow;

use serde::Deserializer as _;
use serde::de::{MapAccess, Visitor};
use serde_json::Value as Parsed;
use serde_json::value::RawValue;

use super::datum::Datum;
use super::function::{Function, Operands, scalar, set};
use super::types::Type::{self, Bool, Int, Json, Text};
use crate::types::{is_abridged, is_left_out};

const PATH: Type = Type::Array(&Text);

const fn field(
    names: &'static str,
    parameters: &'static [Type],
    result: Type,
    evaluate: super::function::Evaluate,
) -> Function {
    scalar(names, parameters, result, evaluate).costly().selecting_by(!1)
}

pub const FUNCTIONS: &[Function] = &[
    field("->", &[Json, Text], Json, |a| as_json(member(a[0].json()?, a[1].text()?)?)),
    field("->", &[Json, Int], Json, |a| as_json(element(a[0].json()?, a[1].int()?)?)),
    field("->>", &[Json, Text], Text, |a| as_text(member(a[0].json()?, a[1].text()?)?)),
    field("->>", &[Json, Int], Text, |a| as_text(element(a[0].json()?, a[1].int()?)?)),
    field("[]", &[Json, Text], Json, |a| as_json(follow(a[0].json()?, a.iter().skip(1))?)),
    field("[]", &[Json, Int], Json, |a| {
        as_json(follow(a[0].json()?, [&(&*a[1].int()?.to_string()).into()].into_iter())?)
    }),
    field("#>", &[Json, PATH], Json, |a| as_json(follow(a[0].json()?, a[1].elements()?.iter())?)),
    field("#>>", &[Json, PATH], Text, |a| as_text(follow(a[0].json()?, a[1].elements()?.iter())?)),
    field("json_extract_path jsonb_extract_path", &[Json, Text], Json, |a| {
        as_json(follow(a[0].json()?, a.iter().skip(1))?)
    })
    .repeating(1),
    field("json_extract_path_text jsonb_extract_path_text", &[Json, Text], Text, |a| {
        as_text(follow(a[0].json()?, a.iter().skip(1))?)
    })
    .repeating(1),
    field("? jsonb_exists", &[Json, Text], Bool, |a| has_key(a[0].json()?, &a[1]).map(Datum::from)),
    field("?| jsonb_exists_any", &[Json, PATH], Bool, |a| {
        Some(keys_held(a)?.contains(&true).into())
    }),
    field("?& jsonb_exists_all", &[Json, PATH], Bool, |a| {
        Some((!keys_held(a)?.contains(&false)).into())
    }),
    scalar("@>", &[Json, Json], Bool, |a| contains(a[0].json()?, a[1].json()?, 0).map(Datum::from))
        .costly(),
    scalar("<@", &[Json, Json], Bool, |a| contains(a[1].json()?, a[0].json()?, 0).map(Datum::from))
        .costly(),
    scalar("json_typeof jsonb_typeof", &[Json], Text, |a| kind(a[0].json()?).map(Datum::from)),
    scalar("json_array_length jsonb_array_length", &[Json], Int, |a| {
        Some((elements(a[0].json()?)?.len() as i64).into())
    })
    .costly(),
    set("json_array_elements jsonb_array_elements", &[Json], Json, |a| {
        rows(elements(a[0].json()?)?, as_json)
    }),
    set("json_array_elements_text jsonb_array_elements_text", &[Json], Text, |a| {
        rows(elements(a[0].json()?)?, as_text)
    }),
    // The first column of each is the key.
    set(
        "json_object_keys jsonb_object_keys json_each jsonb_each json_each_text jsonb_each_text",
        &[Json],
        Text,
        |a| {
            let mut keys = Vec::new();
            each_member(a[0].json()?, |key, _| keys.push(key.into()))?;
            Some(Datum::all_rows(keys))
        },
    ),
];

/// A part of a document, or `None` where it has no such part.
type Part<'a> = Option<&'a str>;

fn kind(document: &str) -> Option<&'static str> {
    Some(match document.trim_ascii_start().bytes().next().filter(|_| !is_left_out(document))? {
        b'{' => "object",
        b'[' => "array",
        b'"' => "string",
        b't' | b'f' => "boolean",
        b'n' => "null",
        b'-' | b'0'..=b'9' => "number",
        _ => return None,
    })
}

fn each_member<'a>(object: &'a str, visit: impl FnMut(&str, &'a str)) -> Option<()> {
    #[derive(serde::Deserialize)]
    struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

    struct Members<F>(F);

    impl<'a, F: FnMut(&str, &'a str)> Visitor<'a> for Members<F> {
        type Value = ();

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<(), M::Error> {
            while let Some((Name(name), value)) = map.next_entry::<_, &RawValue>()? {
                self.0(&name, value.get());
            }
            Ok(())
        }
    }
    serde_json::Deserializer::from_str(object).deserialize_map(Members(visit)).ok()
}

fn elements(array: &str) -> Option<Vec<&str>> {
    Some(
        serde_json::from_str::<Vec<&RawValue>>(array)
            .ok()?
            .into_iter()
            .map(RawValue::get)
            .collect(),
    )
}

/// Of two members with one name, the last counts.
fn member<'a>(document: &'a str, name: &str) -> Option<Part<'a>> {
    let mut found = None;
    if kind(document)? == "object" {
        each_member(document, |key, value| found = if key == name { Some(value) } else { found })?;
    }
    Some(found)
}

/// From 0, or from the end if the place is negative. `jsonb` holds a lone value as an array of it.
fn element(document: &str, place: i64) -> Option<Part<'_>> {
    let elements = match kind(document)? {
        "array" => elements(document)?,
        "object" => Vec::new(),
        _ => vec![document],
    };
    let place = if place < 0 { place + elements.len() as i64 } else { place };
    Some(usize::try_from(place).ok().and_then(|place| elements.get(place).copied()))
}

fn follow<'a, 'p>(
    mut document: &'a str,
    path: impl Iterator<Item = &'p Datum>,
) -> Option<Part<'a>> {
    for step in path {
        let part = match (kind(document)?, step.is_null()) {
            ("object", false) => member(document, step.text()?)?,
            ("array", false) if let Ok(place) = step.text()?.parse() => element(document, place)?,
            _ => None,
        };
        let Some(part) = part else { return Some(None) };
        document = part;
    }
    Some(Some(document))
}

fn as_json(part: Part) -> Option<Datum> {
    Some(part.map_or(Datum::Null, |part| Datum::Json(part.into())))
}

fn as_text(part: Part) -> Option<Datum> {
    match part.map(str::trim_ascii) {
        None | Some("null") => Some(Datum::Null),
        Some(part) if !part.contains('\\') => {
            Some(part.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(part).into())
        }
        Some(part) if is_abridged(part) => None,
        Some(part) => Some(serde_json::from_str::<String>(part).as_deref().unwrap_or(part).into()),
    }
}

fn rows(parts: Vec<&str>, convert: fn(Part) -> Option<Datum>) -> Option<Datum> {
    Some(Datum::all_rows(
        parts.into_iter().map(|part| convert(Some(part)).unwrap_or(Datum::Failed)).collect(),
    ))
}

/// Whether it is an object with that member, or an array with that string, or that string.
fn has_key(document: &str, key: &Datum) -> Option<bool> {
    match kind(document)? {
        "object" => Some(member(document, key.text()?)?.is_some()),
        _ => contains(document, &Parsed::from(key.text()?).to_string(), 0),
    }
}

fn keys_held(a: Operands) -> Option<Vec<bool>> {
    let (document, keys) = (a[0].json()?, a[1].elements()?);
    keys.iter().filter(|key| !key.is_null()).map(|key| has_key(document, key)).collect()
}

/// An object contains another that has some of its members, and an array one that has some of its elements,
/// each again in part. At the top, an array also contains a lone value.
fn contains(document: &str, sought: &str, depth: usize) -> Option<bool> {
    const DEEPEST: usize = 64;
    let inner = |part, sought| contains(part, sought, depth + 1);
    let has_element = |sought| {
        let found: Vec<_> =
            elements(document)?.into_iter().map(|part| inner(part, sought)).collect();
        if found.contains(&Some(true)) {
            Some(true)
        } else {
            found.into_iter().try_fold(false, |_, it| it)
        }
    };
    match (kind(document).filter(|_| depth < DEEPEST)?, kind(sought)?) {
        ("object", "object") => {
            let mut holds = Some(true);
            each_member(sought, |key, value| {
                if holds == Some(true) {
                    holds = member(document, key)
                        .and_then(|part| part.map_or(Some(false), |part| inner(part, value)));
                }
            })?;
            holds
        }
        ("array", "array") => {
            elements(sought)?.into_iter().try_fold(true, |all, it| Some(all && has_element(it)?))
        }
        ("array", lone) if depth == 0 && lone != "object" => has_element(sought),
        (ours, theirs) if ours != theirs => Some(false),
        ("number", _) => Some(
            Datum::number(document.trim_ascii())?
                .compare(&Datum::number(sought.trim_ascii())?)?
                .is_eq(),
        ),
        _ if document.contains('\\') || sought.contains('\\') => Some(
            serde_json::from_str::<Parsed>(document).ok()?
                == serde_json::from_str::<Parsed>(sought).ok()?,
        ),
        _ => Some(document.trim_ascii() == sought.trim_ascii()),
    }
}

/// The elements of an array as text, for a column that holds its arrays as JSON.
pub fn texts(array: &str) -> Option<Vec<Datum>> {
    elements(array)?.into_iter().map(|part| as_text(Some(part))).collect()
}
