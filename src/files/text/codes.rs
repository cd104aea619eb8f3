//! Tells addresses, phone numbers and versions from the numbers that they could be read as.

use std::net::Ipv4Addr;

use crate::files::options::FileOptions;

/// No phone number with its country's code is shorter.
const PHONE_DIGITS: usize = 6;

/// What a column's first values have in common.
#[derive(Debug, Clone, Default)]
pub struct Codes {
    values: u64,
    /// How many of them have each form.
    addresses: u64,
    several_points: u64,
    several_spaces: u64,
    dialled: u64,
    international: u64,
    versions: u64,
    whole: u64,
}

impl Codes {
    pub fn see(&mut self, word: &str) {
        let has_only =
            |text: &str, mark| text.bytes().all(|byte| byte.is_ascii_digit() || byte == mark);
        let (local, count) = (word.trim_start_matches('+'), |mark| word.matches(mark).count());
        let is_dialled = has_only(local, b' ') && local.len() >= PHONE_DIGITS;
        self.values += 1;
        self.addresses += u64::from(word.parse::<Ipv4Addr>().is_ok());
        self.several_points += u64::from(has_only(word, b'.') && count('.') >= 2);
        self.several_spaces += u64::from(is_dialled && count(' ') >= 2);
        self.dialled += u64::from(is_dialled);
        self.international += u64::from(is_dialled && word.starts_with('+'));
        self.versions += u64::from(has_only(word, b'.'));
        self.whole += u64::from(has_only(word, b'0'));
    }

    /// What a column of this name holds, if that is not numbers although they could be read so.
    pub fn kind(
        &self,
        name: &str,
        expects_commas: bool,
        options: &FileOptions,
    ) -> Option<&'static str> {
        let is_called = |words: &[&str]| words.contains(&subject(name).as_str());
        let all = |count| self.values > 0 && count == self.values;
        // Where thousands are known to be parted, 1.234.567 and 1 234 567 are numbers.
        let may_be_grouped = expects_commas || options.decimal.is_some();
        if all(self.addresses) {
            Some("addresses")
        } else if (all(self.several_points) && !may_be_grouped)
            || (all(self.versions) && !all(self.whole) && is_called(&["version", "release"]))
        {
            Some("versions")
        } else if all(self.dialled)
            && (self.international > 0
                || (all(self.several_spaces) && !may_be_grouped)
                || is_called(&["phone", "telephone", "tel", "mobile", "fax"]))
        {
            Some("phone numbers")
        } else {
            None
        }
    }
}

pub fn is_named_as_time(name: &str) -> bool {
    const WORDS: &str = "date day time datetime timestamp ts at on created updated modified dob";
    let subject = subject(name);
    WORDS.split(' ').any(|word| word == subject)
}

/// What a name such as `app_version`, `CellPhone` or `FAX_NO` is of, in lower case.
fn subject(name: &str) -> String {
    let name = name.trim_end_matches(|c: char| !c.is_alphabetic());
    let last = name.rsplit(|c: char| !c.is_alphabetic()).next().unwrap_or("");
    let capital = last.rfind(char::is_uppercase).filter(|_| last.ends_with(char::is_lowercase));
    let word = &last[capital.unwrap_or(0)..];
    match word.to_lowercase() {
        word if !["number", "num", "no", "nr"].contains(&word.as_str()) => word,
        _ => subject(&name[..name.len() - word.len()]),
    }
}
