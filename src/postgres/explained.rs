//! Adds to what EXPLAIN has written, in any of its formats: whose each estimate is, and the statement's verdict.

/// What is said of a plan.
#[derive(Debug, Default)]
pub struct Notes {
    /// Each node in the order in which EXPLAIN writes them: its rows, and whose estimate that is if not PostgreSQL's.
    pub nodes: Vec<(f64, Option<&'static str>)>,
    /// Names and values, in words that no format needs to escape.
    pub summary: Vec<(&'static str, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Text,
    Json,
    Yaml,
    Xml,
}

impl Format {
    fn of(explained: &[u8]) -> Self {
        match explained.first() {
            Some(b'[') => Self::Json,
            Some(b'-') => Self::Yaml,
            Some(b'<') => Self::Xml,
            _ => Self::Text,
        }
    }

    fn property(self, name: &str, value: &str, quote: &str) -> String {
        match self {
            Self::Text => format!("{name}: {value}"),
            Self::Json => format!("\"{name}\": {quote}{value}{quote},"),
            Self::Yaml => format!("{name}: {quote}{value}{quote}"),
            Self::Xml => format!("<{0}>{value}</{0}>", name.replace(' ', "-")),
        }
    }

    fn gives_rows(self, line: &[u8], rows: f64) -> bool {
        match self {
            Self::Text => {
                let sought = format!(" rows={rows:.0} width=");
                line.windows(sought.len()).any(|part| part == sought.as_bytes())
            }
            _ => {
                line.trim_ascii()
                    == self.property("Plan Rows", &format!("{rows:.0}"), "").as_bytes()
            }
        }
    }
}

impl Notes {
    /// The rows of EXPLAIN's result, with these notes. Text has a row for each line, and any other format has one in all.
    pub fn added_to(&self, rows: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let format = Format::of(rows.first().map_or(&[], |row| row));
        let summary =
            || self.summary.iter().map(|(name, value)| format.property(name, value, "\""));
        let (mut lines, mut nodes) = (Vec::new(), self.nodes.iter().enumerate().peekable());
        for line in rows.iter().flat_map(|row| row.split(|&byte| byte == b'\n')) {
            let node = nodes.next_if(|(_, (rows, _))| format.gives_rows(line, *rows));
            let origin = node.and_then(|(_, (_, origin))| *origin);
            if format == Format::Text {
                lines.push(
                    [line, origin.map(|it| format!(" [{it}]")).unwrap_or_default().as_bytes()]
                        .concat(),
                );
                continue;
            }
            let indent = &line[..line.len() - line.trim_ascii_start().len()];
            let own = origin.map(|origin| format.property("Rows From", origin, "\""));
            let added = own.into_iter().chain(summary().filter(|_| matches!(node, Some((0, _)))));
            lines.push(line.to_vec());
            lines.extend(added.map(|property| [indent, property.as_bytes()].concat()));
        }
        match format {
            Format::Text => lines.into_iter().chain(summary().map(String::into_bytes)).collect(),
            _ => vec![lines.join(&b'\n')],
        }
    }
}
