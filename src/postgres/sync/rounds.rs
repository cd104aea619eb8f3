//! Round after round, imports the tables that are due and drops those that are gone.

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use itertools::Itertools;

use super::allowance::Allowance;
use super::comparison::{Compared, Comparison, Standing};
use super::due::Due;
use crate::client::Client;
use crate::postgres::database::{Database, ImportOptions, is_denied};
use crate::types::TableRef;
use crate::wire::proto;

/// A table that has failed waits twice as many rounds each time, up to this many. So many pass between two
/// imports for drift too, which the server's counters have not borne out.
const MOST_IDLE_ROUNDS: u32 = 64;

pub struct SyncOptions {
    pub dsn: String,
    /// Empty for all.
    pub tables: Vec<String>,
    /// Those of new tables.
    pub import: ImportOptions,
    pub interval: Duration,
    /// The share of the time for which its connection may be at work.
    pub share: f64,
}

/// What a sync has to say while it runs. A trouble is told once for as long as it lasts.
pub enum Event<'a> {
    Imported(&'a proto::Table, Due),
    Dropped(&'a str),
    /// Something is left as it is, and will be until an administrator acts.
    PassedOver(&'a str),
    Failed(&'a str),
    /// Whole rounds have begun to fail for this cause, or with `None` have ceased to.
    Outage(Option<&'a str>),
}

/// What came of a round.
#[derive(Default)]
pub struct Round {
    pub in_step: usize,
    pub passed_over: usize,
    pub failed: usize,
    /// How long the allowance holds the next one back.
    rest: Duration,
}

pub struct Syncer<'a, Tell> {
    options: &'a SyncOptions,
    client: &'a Client,
    tell: Tell,
    /// `None` for a lone round, which does all that is due.
    allowance: Option<Allowance>,
    /// Whether it goes on after a first round that cannot do as it was asked.
    is_patient: bool,
    round: u32,
    /// By OID, the first round in which a table that has failed is tried again, and its last wait.
    retries: HashMap<u32, (u32, u32)>,
    /// By OID, the round of its last import for drift.
    drifted_in: HashMap<u32, u32>,
    /// The troubles that have been told, each with the last round in which it came up.
    told: HashMap<String, u32>,
}

impl<'a, Tell: FnMut(Event) -> Result<()>> Syncer<'a, Tell> {
    pub fn new(options: &'a SyncOptions, client: &'a Client, tell: Tell) -> Self {
        let (retries, drifted_in, told) = Default::default();
        Self {
            options,
            client,
            tell,
            allowance: None,
            is_patient: false,
            round: 0,
            retries,
            drifted_in,
            told,
        }
    }

    /// Goes on until it is dropped. Unless it is `patient`, a first round that fails as a whole ends it.
    pub async fn run(mut self, patient: bool) -> Result<Infallible> {
        self.allowance = Some(Allowance::new(self.options.share, Instant::now()));
        self.is_patient = patient;
        let mut outage = None;
        loop {
            let (rest, cause) = match self.round().await {
                Ok(round) => (round.rest, None),
                Err(error) if self.round == 1 && !patient => return Err(error),
                Err(error) => (Duration::ZERO, Some(format!("{error:#}"))),
            };
            if cause != outage {
                outage = cause;
                (self.tell)(Event::Outage(outage.as_deref()))?;
            }
            tokio::time::sleep(rest.max(self.options.interval)).await;
        }
    }

    /// The table that has waited longest goes first, so that a busy one starves no other.
    pub async fn round(&mut self) -> Result<Round> {
        let (began, mut round) = (Instant::now(), Round::default());
        self.round += 1;
        self.told.retain(|_, last| self.round - *last <= MOST_IDLE_ROUNDS);
        let SyncOptions { dsn, tables: names, import, .. } = self.options;
        let database = Database::connect(dsn).await?;
        let Comparison { tables, gone, renamed, unknown, .. } =
            Comparison::of(&database, self.client, names, import).await?;
        round.rest = self.charge(began);
        round.passed_over += unknown.len();
        for name in unknown {
            self.trouble(format!("the database has no table {name}"), |it| Event::PassedOver(it))?;
        }
        if let Some(name) = import.unmatched(tables.iter().map(|it| &it.table)) {
            let trouble = format!("none of the tables has a column {name} to leave out");
            ensure!(self.is_patient || self.round > 1, trouble);
            self.trouble(trouble, |it| Event::PassedOver(it))?;
        }
        for name in gone {
            self.drop_table(&name).await?;
        }
        let present: HashSet<_> = tables.iter().map(|it| it.table.oid).collect();
        self.retries.retain(|oid, _| present.contains(oid));
        self.drifted_in.retain(|_, then| self.round - *then < MOST_IDLE_ROUNDS);
        let imported_at =
            |it: &Compared| it.held.as_ref().map_or(0.0, |(_, source)| source.taken_at);
        for compared in
            tables.into_iter().sorted_by(|a, b| imported_at(a).total_cmp(&imported_at(b)))
        {
            // The old name stays until now, since it says which columns are to be left out.
            let former = compared.former.as_ref().and_then(|(name, _)| renamed.get(name));
            if self.visit(&database, compared, &mut round).await?
                && let Some(name) = former
            {
                self.drop_table(name).await?;
            }
        }
        Ok(round)
    }

    async fn drop_table(&mut self, name: &str) -> Result<()> {
        self.client.drop_table(&TableRef::parse(name).exactly()).await?;
        (self.tell)(Event::Dropped(name))
    }

    /// Returns whether the table is now in step.
    async fn visit(
        &mut self,
        database: &Database,
        compared: Compared,
        round: &mut Round,
    ) -> Result<bool> {
        let (oid, label) = (compared.table.oid, compared.table.label.clone());
        let is_waiting = !round.rest.is_zero()
            || self.retries.get(&oid).is_some_and(|(next, _)| self.round < *next);
        let outcome = match compared.standing {
            Standing::InStep => Outcome::InStep,
            Standing::Unreadable => Outcome::PassedOver("the role may not read it, or not all of its rows".to_owned()),
            Standing::NameUnfit => Outcome::PassedOver("the daemon takes no such name".to_owned()),
            Standing::NameTaken => Outcome::PassedOver(
                "the daemon has another table of its name; `postgres import` replaces that, and --qualify keeps both".to_owned(),
            ),
            Standing::Due(due) if is_waiting || (due == Due::Drifted && self.drifted_in.contains_key(&oid)) => return Ok(false),
            Standing::Due(due) => {
                let (began, outcome) = (Instant::now(), self.import(database, compared, due).await?);
                round.rest = self.charge(began);
                self.drifted_in.extend((due == Due::Drifted).then_some((oid, self.round)));
                let wait = self.retries.remove(&oid).map_or(1, |(_, wait)| (2 * wait).min(MOST_IDLE_ROUNDS));
                self.retries.extend((!matches!(outcome, Outcome::InStep)).then_some((oid, (self.round + wait, wait))));
                outcome
            }
        };
        match &outcome {
            Outcome::InStep => round.in_step += 1,
            Outcome::PassedOver(cause) => {
                round.passed_over += 1;
                self.trouble(format!("{label}: passed over: {cause}"), |it| Event::PassedOver(it))?;
            }
            Outcome::Failed(cause) => {
                round.failed += 1;
                self.trouble(format!("{label}: {cause}"), |it| Event::Failed(it))?;
                // If either side has gone, the round ends here, so that no other table is blamed.
                database.ping().await?;
                self.client.cluster().await?;
            }
        }
        Ok(matches!(outcome, Outcome::InStep))
    }

    async fn import(
        &mut self,
        database: &Database,
        compared: Compared,
        due: Due,
    ) -> Result<Outcome> {
        let Compared { table, held, former, options, .. } = compared;
        let earlier =
            held.iter().map(|it| &it.1).chain(former.iter().map(|it| &it.1)).collect_vec();
        let import = async {
            let chosen = database.choose(table, options, &earlier).await?;
            match chosen.columns.is_empty() {
                true => Ok(None),
                false => database.import(self.client, &chosen, false, drop).await.map(Some),
            }
        };
        Ok(match import.await {
            Ok(Some(table)) => {
                (self.tell)(Event::Imported(&table, due)).map(|()| Outcome::InStep)?
            }
            Ok(None) => Outcome::PassedOver("it has no column to load".to_owned()),
            Err(error) if is_denied(&error) => Outcome::PassedOver(format!("{error:#}")),
            Err(error) => Outcome::Failed(format!("{error:#}")),
        })
    }

    fn charge(&mut self, began: Instant) -> Duration {
        self.allowance.as_mut().map_or(Duration::ZERO, |it| it.charge(began, Instant::now()))
    }

    fn trouble(&mut self, text: String, event: fn(&str) -> Event) -> Result<()> {
        match self.told.insert(text.clone(), self.round) {
            None => (self.tell)(event(&text)),
            Some(_) => Ok(()),
        }
    }
}

/// Where a table stands after a visit.
enum Outcome {
    InStep,
    PassedOver(String),
    Failed(String),
}
