//! Reads the commonest queries directly: tables, and comparisons of their columns with constants or
//! with each other. This is how planners ask, and the parser takes several times as long as the estimate.
//!
//! It is only a faster way to what the parser gives. It declines anything else, and explains nothing.

use std::sync::LazyLock;

use foldhash::HashSet;
use smol_str::StrExt;
use sqlparser::ast::{DataType, ExactNumberInfo, TimezoneInfo};

use super::literal::{cast, minus, number};
use crate::query::expr::{ColumnRef, Expr};
use crate::query::operator::{Comparison, Operator};
use crate::query::relation::{JoinKind, JoinOn, Relation};
use crate::types::{Name, TableRef, Value};

/// Tables and parentheses, each well within the limit on a query's depth.
const DEEPEST: usize = 16;

/// `SELECT * FROM tables [WHERE condition]`, or the same with `COUNT(*)`.
pub fn read(sql: &str) -> Option<Relation> {
    let text = &mut Reader(sql);
    text.take(0);
    let is_counted =
        |text: &mut Reader| text.word("count") && ["(", "*", ")"].iter().all(|it| text.sign(it));
    (text.word("select") && (text.sign("*") || is_counted(text)) && text.word("from"))
        .then_some(())?;
    let mut relation = text.table()?;
    for _ in 1..DEEPEST {
        if !text.sign(",") {
            break;
        }
        let (left, right, on) = (relation.into(), text.table()?.into(), JoinOn::Condition(None));
        relation = Relation::Join { kind: JoinKind::Inner, left, right, on };
    }
    if text.word("where") {
        relation = Relation::Filter { input: relation.into(), condition: text.condition(0)? };
    }
    text.sign(";");
    text.0.is_empty().then_some(relation)
}

/// What is left to read, which starts with no space.
struct Reader<'a>(&'a str);

impl<'a> Reader<'a> {
    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.0.split_at(bytes);
        self.0 = rest.trim_start_matches([' ', '\t', '\r', '\n']);
        taken
    }

    /// How many bytes the next word or number has.
    fn word_length(&self) -> usize {
        self.0.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count()
    }

    #[inline(always)]
    fn sign(&mut self, sign: &str) -> bool {
        self.0.starts_with(sign) && !self.take(sign.len()).is_empty()
    }

    #[inline(always)]
    fn word(&mut self, word: &str) -> bool {
        let is_next = self.0.get(..word.len()).is_some_and(|next| next.eq_ignore_ascii_case(word));
        is_next && self.word_length() == word.len() && !self.take(word.len()).is_empty()
    }

    fn name(&mut self) -> Option<Name> {
        let word = &self.0[..self.word_length()];
        let is_name =
            word.starts_with(|first: char| first.is_ascii_alphabetic()) && !is_reserved(word);
        is_name.then(|| Name::unquoted(self.take(word.len())))
    }

    /// A name, and the one before its dot.
    fn qualified_name(&mut self) -> Option<(Vec<Name>, Name)> {
        let first = self.name()?;
        Some(if self.sign(".") { (vec![first], self.name()?) } else { (Vec::new(), first) })
    }

    fn table(&mut self) -> Option<Relation> {
        let (mut parts, name) = self.qualified_name()?;
        parts.push(name);
        let alias = if self.word("as") { Some(self.name()?) } else { self.name() };
        Some(Relation::Table(TableRef::new(parts)).aliased(alias, Vec::new()))
    }

    fn condition(&mut self, depth: usize) -> Option<Expr> {
        let conjunction =
            |text: &mut Self| text.chain("and", Operator::And, |text| text.term(depth));
        self.chain("or", Operator::Or, conjunction)
    }

    fn chain(
        &mut self,
        word: &str,
        operator: Operator,
        part: impl Fn(&mut Self) -> Option<Expr>,
    ) -> Option<Expr> {
        let first = part(self)?;
        if !self.word(word) {
            return Some(first);
        }
        let mut parts = vec![first, part(self)?];
        while self.word(word) {
            parts.push(part(self)?);
        }
        Some(Expr::Apply(operator, parts))
    }

    fn term(&mut self, depth: usize) -> Option<Expr> {
        if self.sign("(") {
            let inner = (depth < DEEPEST).then(|| self.condition(depth + 1))?;
            return inner.filter(|_| self.sign(")"));
        }
        let left = self.operand()?;
        if let Some(comparison) = self.comparison() {
            Some(left.compare(comparison, self.operand()?))
        } else if self.word("between") {
            let low = self.operand().filter(|_| self.word("and"))?;
            left.between(low, self.operand()?).ok()
        } else if self.word("is") {
            let negated = self.word("not");
            self.word("null").then(|| left.is(Value::Null).negated_if(negated))
        } else if self.word("like") {
            Some(Expr::Apply(Operator::Like { ignore_case: false }, vec![left, self.operand()?]))
        } else {
            (self.word("in") && self.sign("(")).then_some(())?;
            let mut operands = vec![left, self.operand()?];
            while self.sign(",") {
                operands.push(self.operand()?);
            }
            self.sign(")").then_some(Expr::Apply(Operator::In, operands))
        }
    }

    fn comparison(&mut self) -> Option<Comparison> {
        let (comparison, length) = match self.0.as_bytes() {
            [b'<', b'=', ..] => (Comparison::LessOrEqual, 2),
            [b'>', b'=', ..] => (Comparison::GreaterOrEqual, 2),
            [b'<', b'>', ..] => (Comparison::NotEqual, 2),
            [b'<', ..] => (Comparison::Less, 1),
            [b'>', ..] => (Comparison::Greater, 1),
            [b'=', ..] => (Comparison::Equal, 1),
            _ => return None,
        };
        self.take(length);
        Some(comparison)
    }

    fn operand(&mut self) -> Option<Expr> {
        match self.0.as_bytes() {
            [b'\'', ..] => self.quoted(),
            [b'0'..=b'9', ..] => self.number(),
            [b'-', b'0'..=b'9', ..] => self.sign("-").then(|| self.number())?.map(minus),
            _ => self
                .qualified_name()
                .map(|(qualifier, name)| Expr::Column(ColumnRef { qualifier, name })),
        }
    }

    /// Digits, with or without a fraction.
    fn number(&mut self) -> Option<Expr> {
        let end =
            |from: usize| from + self.0[from..].bytes().take_while(u8::is_ascii_digit).count();
        let length = if self.0[end(0)..].starts_with('.') { end(end(0) + 1) } else { end(0) };
        (Reader(&self.0[length..]).word_length() == 0).then(|| number(self.take(length)))
    }

    /// Text with no quote in it, and perhaps a cast.
    fn quoted(&mut self) -> Option<Expr> {
        let length = self.0[1..].find('\'')?;
        let text = Expr::Literal(Value::Text(self.take(length + 2)[1..=length].into()));
        if !self.sign("::") {
            return Some(text);
        }
        let length = self.word_length();
        let kind = match self.take(length) {
            "bigint" | "integer" => DataType::BigInt(None),
            "numeric" => DataType::Numeric(ExactNumberInfo::None),
            "text" => DataType::Text,
            "date" => DataType::Date,
            "timestamp" if !self.word("without") || (self.word("time") && self.word("zone")) => {
                DataType::Timestamp(None, TimezoneInfo::None)
            }
            _ => return None,
        };
        Some(cast(text, &kind))
    }
}

/// Whether the parser takes a word for something other than a name, in some place where one is read here.
fn is_reserved(word: &str) -> bool {
    const RESERVED: &str = "\
        all analyze and anti any array as asof between case cast cluster connect cross \
        current_catalog current_date current_role current_schema current_time current_timestamp \
        current_user distinct distribute end except exists explain false fetch for format from \
        full global group having in inner intersect interval into is isnull join lateral left like limit \
        localtime localtimestamp match_condition match_recognize minus natural not null offset on \
        only open or order outer output partition pivot prewhere qualify returning right sample \
        select semi session_user set settings some sort start system_user table tablesample top \
        trim true union unnest unpivot user using values view where window with";
    static WORDS: LazyLock<HashSet<&str>> = LazyLock::new(|| RESERVED.split(' ').collect());
    WORDS.contains(&*word.to_ascii_lowercase_smolstr())
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;
    use sqlparser::keywords::ALL_KEYWORDS;

    use super::super::parse::parse_any;
    use super::*;

    /// Whether it is read directly. If so, it must come to what the parser gives.
    fn is_read(sql: &str) -> bool {
        let flat = |relation| match relation {
            Relation::Filter { input, condition } => (*input, condition.into_conjuncts()),
            other => (other, Vec::new()),
        };
        read(sql).is_some_and(|ours| {
            assert_eq!(Ok(flat(ours)), parse_any(sql).map(|(theirs, _)| flat(theirs)), "{sql}");
            true
        })
    }

    #[test]
    fn no_keyword_is_taken_for_a_name() {
        let places = [
            "?",
            "? a",
            "t ?",
            "t AS ?",
            "?.?",
            "t ?, u",
            "t, ? WHERE a = 1",
            "t ? WHERE a = 1",
            "t WHERE ? = 1",
            "t WHERE 1 < ?",
            "t WHERE a = ? AND b = ? OR c = 1",
            "t WHERE ?.a = b.?",
            "t WHERE (? IN (?, ?))",
            "t WHERE ? BETWEEN ? AND ?",
            "t WHERE ? IS NULL",
            "t WHERE ? LIKE ?",
            "t WHERE ? < -1",
        ];
        for (word, place) in ALL_KEYWORDS.iter().cartesian_product(places) {
            is_read(&format!("SELECT * FROM {}", place.replace('?', word)));
        }
        assert!(is_read("SELECT * FROM users WHERE id = 1 AND month < day"));
    }

    #[test]
    fn a_query_that_is_mangled_is_declined_or_read_as_the_parser_does() {
        let sql = "select COUNT(*) FROM s.t AS a, u b WHERE a.x>=-5 AND (y < 2.50 OR z <> 'é' AND w IS NOT NULL) \
                   AND v BETWEEN '1'::integer AND 9223372036854775808 AND u LIKE '' AND x IN (1, 'b'::text) \
                   AND b.at = '2024-01-31'::timestamp without time zone AND a.id = b.id;";
        assert!(is_read(sql));
        let (rng, letters) = (&mut Pcg64Mcg::seed_from_u64(1), sql.chars().collect_vec());
        let others = "e_x0.'\"\\-+*/$&()[]:;=<>! \n\u{c}é".chars().collect_vec();
        let mangled = (0..20_000).map(|_| {
            let mut letters = letters.clone();
            for _ in 0..rng.random_range(1..3) {
                let at = rng.random_range(0..letters.len());
                let end = letters.len().min(at + rng.random_range(0..3));
                letters
                    .splice(at..end, others.choose(rng).copied().filter(|_| rng.random_bool(0.7)));
            }
            String::from_iter(letters)
        });
        assert!(mangled.filter(|sql| is_read(sql)).count() > 1000);
    }
}
