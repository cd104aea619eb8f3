//! Picks auto_explain's plans out of the lines of a server log, in any of its three formats.

use serde::Deserialize;

/// A record of more bytes than this is passed over.
pub const LONGEST: usize = 16 << 20;

/// A message of auto_explain.
#[derive(Debug, PartialEq, Eq)]
pub struct Logged {
    pub plan: String,
    /// `None` in a plain log, whose prefix could be anything.
    pub database: Option<String>,
    /// It has a context, so it ran inside a function.
    pub nested: bool,
}

#[derive(Clone, Copy)]
enum LogFormat {
    Plain,
    Csv,
    Json,
}

#[derive(Default)]
pub struct Splitter {
    format: Option<LogFormat>,
    /// The lines so far of a CSV record, or of a plain log's plan.
    record: Option<String>,
    /// Whether a CSV field is open at the end of the last line.
    quoted: bool,
}

impl Splitter {
    /// Takes a whole line, and returns the plan that it ends, if any.
    pub fn line(&mut self, line: &str) -> Option<Logged> {
        match *self.format.get_or_insert_with(|| detect(line)) {
            LogFormat::Json => from_json(line),
            LogFormat::Csv => {
                self.quoted ^= line.matches('"').count() % 2 == 1;
                append(self.record.get_or_insert_default(), line);
                from_csv(&self.record.take_if(|_| !self.quoted)?)
            }
            LogFormat::Plain => {
                if let Some(text) = line.strip_prefix('\t') {
                    self.record.iter_mut().for_each(|record| append(record, text));
                    return None;
                }
                // A line is a prefix, a severity, two spaces, perhaps an SQLSTATE, and a message.
                let (head, message) = line.split_once(":  ").unwrap_or_default();
                let message = message.strip_prefix("00000: ").unwrap_or(message);
                let ended = std::mem::replace(&mut self.record, plan_of(message).map(String::from));
                Some(Logged { plan: ended?, database: None, nested: head.ends_with("CONTEXT") })
            }
        }
    }

    /// Whether a plan is ended by the line after it.
    pub fn is_plain(&self) -> bool {
        matches!(self.format, Some(LogFormat::Plain))
    }

    /// The plan at the end of a plain log, if it is whole. Its context would have come with it.
    pub fn flush(&mut self) -> Option<Logged> {
        let is_plain = self.is_plain();
        let is_whole = |plan: &mut String| plan.trim_end().ends_with("\n}");
        let plan = self.record.take_if(|plan| is_plain && is_whole(plan))?;
        Some(Logged { plan, database: None, nested: false })
    }
}

fn append(record: &mut String, line: &str) {
    if record.len() < LONGEST {
        record.push_str(line);
    }
}

fn detect(first_line: &str) -> LogFormat {
    // A CSV record starts with a date, a time and a zone, and its message is its 14th field.
    let time = first_line.split(',').next().unwrap_or_default();
    if first_line.starts_with("{\"") {
        LogFormat::Json
    } else if time.split(' ').count() == 3
        && !time.contains('[')
        && first_line.matches(',').count() >= 13
    {
        LogFormat::Csv
    } else {
        LogFormat::Plain
    }
}

/// What follows `duration: 1.234 ms  plan:`.
fn plan_of(message: &str) -> Option<&str> {
    let (time, rest) = message.strip_prefix("duration: ")?.split_once(' ')?;
    rest.strip_prefix("ms  plan:").filter(|_| time.parse::<f64>().is_ok())
}

fn from_json(line: &str) -> Option<Logged> {
    #[derive(Deserialize)]
    struct JsonLine {
        message: String,
        dbname: Option<String>,
        context: Option<String>,
    }
    let record: JsonLine = serde_json::from_str(line).ok()?;
    let plan = plan_of(&record.message)?.to_owned();
    Some(Logged { plan, database: record.dbname, nested: record.context.is_some() })
}

fn from_csv(text: &str) -> Option<Logged> {
    const DATABASE: usize = 2;
    const MESSAGE: usize = 13;
    const CONTEXT: usize = 18;
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
    let record = reader.records().next()?.ok()?;
    Some(Logged {
        plan: plan_of(record.get(MESSAGE)?)?.to_owned(),
        database: record.get(DATABASE).map(String::from),
        nested: !record.get(CONTEXT)?.is_empty(),
    })
}
