//! The config file of `serve`. No error here quotes a line of it, which might hold a password.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;
use toml::de::{DeTable, DeValue, Deserializer, ValueDeserializer};

use super::postgres::Upkeep;
use crate::files::Source;
use crate::server::Config;

/// The daemon's own settings, and the databases that it is to keep up with.
pub fn read(path: &Path) -> Result<(Config, Vec<Upkeep>)> {
    parse(&Source::new(path)?.text()?).with_context(|| path.display().to_string())
}

fn parse(text: &str) -> Result<(Config, Vec<Upkeep>)> {
    let placed = |error: toml::de::Error| {
        let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        // A value of the wrong type is quoted, and so is an unknown key.
        let message =
            Some(error.message()).filter(|it| !it.contains('@') && !it.contains("password="));
        anyhow!(
            "line {}: {}",
            before.matches('\n').count() + 1,
            message.unwrap_or("a connection string does not belong here")
        )
    };
    let mut root = DeTable::parse(text).map_err(placed)?;
    let databases: Vec<Upkeep> = match root.get_mut().remove("postgres") {
        None => Vec::new(),
        Some(all) if matches!(all.get_ref(), DeValue::Array(each) if each.iter().all(|it| it.get_ref().is_table())) => {
            Vec::deserialize(ValueDeserializer::from(all)).map_err(placed)?
        }
        Some(_) => {
            bail!("write each database under a heading [[postgres]], with its dsn below that")
        }
    };
    databases.iter().try_for_each(Upkeep::check).context("[[postgres]]")?;
    Ok((Config::deserialize(Deserializer::from(root)).map_err(placed)?, databases))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_names_its_line_and_quotes_no_password() {
        for (text, cause) in [
            ("[[postgres]]\ndsn = postgresql://ann:hush@db", "line 2"),
            ("[[postgres]]\ndsn = 'password=hush'\nshares = 3", "line 3: unknown field `shares`"),
            ("postgres = 'password=hush'", "[[postgres]]"),
            ("postgres = ['password=hush']", "[[postgres]]"),
            ("[[postgres]]\ndsn = 'shop'\ntables = 'postgresql://ann:hush@db'", "line 3"),
            ("[[postgres]]\ndsn = 'shop'\ntables = ['password=hush']", "connection string"),
            ("nats = \"nats://ann:hush@host", "line 1"),
        ] {
            let error = format!("{:#}", parse(text).err().unwrap());
            assert!(error.contains(cause) && !error.contains("hush"), "{error}");
        }
    }
}
