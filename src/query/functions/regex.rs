//! Regular expressions, as far as the library's mean what PostgreSQL's do.

#[derive(Debug)]
pub struct Regex {
    compiled: regex_lite::Regex,
    /// Whether it has classes or ignores case, which the library does only within ASCII.
    needs_ascii: bool,
}

impl Regex {
    pub fn new(pattern: &str, ignore_case: bool) -> Option<Self> {
        /// Each of these means something else to the library.
        const UNLIKE: [&str; 11] =
            [r"\b", r"\B", r"\<", r"\>", r"\x", r"\z", "(?", "&&", "--", "[.", "[="];
        /// Matching takes time in proportion to a program's size.
        const MOST_BYTES: usize = 16 << 10;
        let plain = pattern.replace("(?:", "(");
        (!UNLIKE.iter().any(|part| plain.contains(part))).then_some(())?;
        let mut builder = regex_lite::RegexBuilder::new(pattern);
        builder.case_insensitive(ignore_case).dot_matches_new_line(true).size_limit(MOST_BYTES);
        let has_class =
            ["[:", r"\w", r"\W", r"\s", r"\S"].iter().any(|part| pattern.contains(part));
        Some(Self { compiled: builder.build().ok()?, needs_ascii: ignore_case || has_class })
    }

    pub fn matches(&self, text: &str) -> Option<bool> {
        (!self.needs_ascii || text.is_ascii()).then(|| self.compiled.is_match(text))
    }
}
