//! Reads a file of queries.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use histune::files::read_workload;
use itertools::Itertools;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

/// One statement each, with no semicolon. That is so even of a CSV field that holds several.
pub fn read(path: &Path) -> Result<Vec<String>> {
    let scripts = match path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("sql")) {
        true => vec![
            std::fs::read_to_string(path)
                .with_context(|| format!("cannot read {}", path.display()))?,
        ],
        false => read_workload(path, false, &Default::default())?
            .into_iter()
            .map(|query| query.sql)
            .collect(),
    };
    let mut queries = Vec::new();
    for script in scripts {
        let mut tokenizer =
            Tokenizer::new(&PostgreSqlDialect {}, script.trim_start_matches('\u{feff}'))
                .with_unescape(false);
        let tokens =
            tokenizer.tokenize().with_context(|| format!("{} is not SQL", path.display()))?;
        let statements = tokens.split(|token| *token == Token::SemiColon);
        let written = statements
            .filter(|tokens| tokens.iter().any(|token| !matches!(token, Token::Whitespace(_))));
        queries.extend(written.map(|tokens| tokens.iter().join("")));
    }
    ensure!(!queries.is_empty(), "{} has no query", path.display());
    Ok(queries)
}
