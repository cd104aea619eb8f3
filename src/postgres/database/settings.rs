//! The server's settings, as a session of this role in this database has them.

use std::collections::HashMap;

use anyhow::Result;

use super::session::Database;

pub struct ServerSettings {
    /// Those that the role may see. A library's are there only if it is loaded.
    values: HashMap<String, String>,
    /// The role, as SQL names it.
    pub role: String,
    pub is_standby: bool,
    /// Whether `CREATE EXTENSION histune` has been run in this database.
    pub has_verdicts_view: bool,
}

impl ServerSettings {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }
}

impl Database {
    pub async fn settings(&self) -> Result<ServerSettings> {
        const SESSION: &str = "SELECT quote_ident(current_user), pg_is_in_recovery(), to_regclass('histune_verdicts') IS NOT NULL";
        let read = async {
            let values = self
                .connection
                .query("SELECT name, reset_val FROM pg_settings WHERE reset_val IS NOT NULL", &[])
                .await?;
            let session = self.connection.query_one(SESSION, &[]).await?;
            Ok(ServerSettings {
                values: values.iter().map(|row| (row.get(0), row.get(1))).collect(),
                role: session.get(0),
                is_standby: session.get(1),
                has_verdicts_view: session.get(2),
            })
        };
        self.in_transaction(read).await
    }
}
