//! Picks auto_explain's plans out of the lines of a server log, in any of its three formats.

use serde::Deserialize;

use crate::postgres::plan::Caller;

/// A record of more bytes than this is passed over.
pub const LONGEST: usize = 16 << 20;

/// A message of auto_explain.
#[derive(Debug, PartialEq)]
pub struct Logged {
    pub plan: String,
    pub milliseconds: f64,
    /// What a plain log has before the message, or else just the time.
    pub prefix: String,
    /// `None` in a plain log.
    pub database: Option<String>,
    pub caller: Caller,
}

impl Logged {
    pub fn is_cut(&self) -> bool {
        self.plan.len() >= LONGEST
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LogFormat {
    Plain,
    Csv,
    Json,
}

#[derive(Default)]
pub struct Splitter {
    pub format: Option<LogFormat>,
    /// The lines so far of a CSV record.
    record: Option<String>,
    /// The plan so far of a plain log.
    open: Option<Logged>,
    /// Whether a CSV field is open at the end of the last line.
    quoted: bool,
}

impl Splitter {
    /// Takes a whole line, and returns the plan that it ends, if any.
    pub fn line(&mut self, line: &str) -> Option<Logged> {
        match *self.format.get_or_insert_with(|| detect(line)) {
            LogFormat::Json => cut_short(line).or_else(|| from_json(line)),
            LogFormat::Csv => {
                self.quoted ^= line.matches('"').count() % 2 == 1;
                append(self.record.get_or_insert_default(), line);
                let record = self.record.take_if(|_| !self.quoted)?;
                cut_short(&record).or_else(|| from_csv(&record))
            }
            LogFormat::Plain => {
                if let Some(text) = line.strip_prefix('\t') {
                    self.open.iter_mut().for_each(|open| append(&mut open.plan, text));
                    return None;
                }
                // A line is a prefix, a severity, two spaces, perhaps an SQLSTATE, and a message.
                let (head, message) = line.split_once(":  ").unwrap_or_default();
                let message = message.strip_prefix("00000: ").unwrap_or(message);
                let begun = logged(message, head, None, Caller::LikelyClient);
                let ended = std::mem::replace(&mut self.open, begun)?;
                let caller =
                    if head.ends_with("CONTEXT") { Caller::Function } else { ended.caller };
                Some(Logged { caller, ..ended })
            }
        }
    }

    /// Takes the part of a line that is too long to keep.
    pub fn pass_over(&mut self, bytes: &[u8]) {
        self.quoted ^= bytes.iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
    }

    /// The plan at the end of a plain log, if it is whole. Its context would have come with it.
    pub fn flush(&mut self) -> Option<Logged> {
        self.open.take_if(|open| open.plan.trim_end().ends_with("\n}"))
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

/// The plan in a message that starts `duration: 1.234 ms  plan:`.
fn logged(message: &str, prefix: &str, database: Option<&str>, caller: Caller) -> Option<Logged> {
    let (time, rest) = message.strip_prefix("duration: ")?.split_once(' ')?;
    Some(Logged {
        plan: rest.strip_prefix("ms  plan:")?.to_owned(),
        milliseconds: time.parse().ok().filter(|time| (0.0..1e12).contains(time))?,
        prefix: prefix.to_owned(),
        database: database.map(String::from),
        caller,
    })
}

/// Stands for a plan whose record is too long to be read.
fn cut_short(record: &str) -> Option<Logged> {
    let (head, _) = record.split_once(" ms  plan:").filter(|_| record.len() >= LONGEST)?;
    let (plan, prefix) = (record.to_owned(), head.to_owned());
    Some(Logged { plan, milliseconds: 0.0, prefix, database: None, caller: Caller::Function })
}

/// These two formats give a message's context whatever the verbosity.
fn caller(context: &str) -> Caller {
    if context.is_empty() { Caller::Client } else { Caller::Function }
}

fn from_json(line: &str) -> Option<Logged> {
    #[derive(Deserialize, Default)]
    #[serde(default)]
    struct JsonLine {
        timestamp: String,
        message: String,
        dbname: Option<String>,
        context: String,
    }
    let record: JsonLine = serde_json::from_str(line).ok()?;
    logged(&record.message, &record.timestamp, record.dbname.as_deref(), caller(&record.context))
}

fn from_csv(text: &str) -> Option<Logged> {
    const TIME: usize = 0;
    const DATABASE: usize = 2;
    const MESSAGE: usize = 13;
    const CONTEXT: usize = 18;
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
    let record = reader.records().next()?.ok()?;
    let caller = caller(record.get(CONTEXT)?);
    logged(record.get(MESSAGE)?, record.get(TIME)?, record.get(DATABASE), caller)
}
