//! Asks the daemon about one level of a query, and turns its answers into corrections.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use histune::ErrorKind::{Invalid, NotFound, Unsupported};
use histune::postgres::TablePath;
use histune::postgres::source::Source;
use histune::proto::estimate_subplans_request::Tables as Subplan;
use histune::proto::{self, EstimateResponse};
use pgrx::pg_sys::Oid;

use super::answers::{Answers, Asked, Corrections};
use super::question::{Level, Question, Tables, askable_tables, is_lookup};
use super::root::{Places, Root};
use crate::link::{self, Daemon};
use crate::server::catalog::{table_id, table_path};

/// A table that the daemon lacked is looked up again after this long.
const MISSING_AGE: Duration = Duration::from_secs(10);
/// One that it has is looked up as soon as an answer shows a new checkpoint. Only a new store could hide
/// a change from that, and it is noticed after this long.
const KNOWN_AGE: Duration = Duration::from_mins(2);

struct Asker<'a> {
    root: Root,
    places: &'a Places,
    daemon: Arc<Daemon>,
    deadline: Instant,
    paths: Vec<(Oid, TablePath)>,
    /// How old the directory's entries may be once a call is over.
    age: Duration,
}

/// `None` if the daemon has failed, or has missed the deadline.
pub fn corrections(root: Root, places: &Places, deadline: Instant) -> Option<Corrections> {
    // With nothing to filter, to join or to group, PostgreSQL's count is as good.
    let is_bare = places.all().count() == 1
        && root.inputs().into_iter().all(|place| root.relation(place).baserestrictinfo.is_null())
        && root.query().groupClause.is_null()
        && root.query().distinctClause.is_null();
    let tables = if is_bare || is_lookup(root) { BTreeMap::new() } else { askable_tables(root) };
    if tables.is_empty() {
        return Some(Corrections::default());
    }
    let paths = tables.into_values().map(|table| (table, table_path(table))).collect();
    let mut asker =
        Asker { root, places, daemon: link::daemon()?, deadline, paths, age: KNOWN_AGE };
    // What is known of the tables is nearly always still true, so it is checked while they are asked about.
    let tables = asker.tables(Duration::MAX)?;
    if tables.len() < asker.paths.len() {
        asker.age = MISSING_AGE;
    }
    let (mut level, mut answers) = asker.ask(&tables)?;
    let latest = asker.tables(if answers.are_from(&level) { asker.age } else { Duration::ZERO })?;
    // Most often a table has only been tuned. But it may have been imported again, or replaced.
    if !identities(&latest).eq(identities(&tables)) {
        (level, answers) = asker.ask(&latest)?;
    }
    Some(answers.corrections(level))
}

fn identities(tables: &Tables) -> impl Iterator<Item = (u32, &str, &[String], &Option<Source>)> {
    tables.iter().map(|(&table, it)| (table, &*it.name, &*it.columns, &it.source))
}

impl Asker<'_> {
    /// The tables that the daemon held at most `age` ago, and not just their namesakes.
    fn tables(&self, age: Duration) -> Option<Tables> {
        let directory = &self.daemon.directory;
        if self.paths.iter().any(|(_, path)| directory.is_due(path, age)) {
            link::wait_for(self.look_up(age.min(self.age)), self.deadline)?;
        }
        let imported =
            self.paths.iter().filter_map(|(table, path)| Some((*table, directory.get(path)?)));
        Some(
            imported
                .filter(|(table, it)| it.is_of(&table_id(*table)))
                .map(|(table, it)| (table.into(), it))
                .collect(),
        )
    }

    async fn look_up(&self, age: Duration) -> histune::Result<()> {
        self.daemon.look_up(self.paths.iter().map(|it| it.1.clone()).collect(), age).await
    }

    /// That takes one round trip, unless the daemon refuses the query. Its tables are then asked about
    /// alone, and after that the joins of those that succeed.
    fn ask(&self, tables: &Tables) -> Option<(Level, Answers)> {
        let describe = |is_usable: &dyn Fn(usize) -> bool, asks: fn(&Question, &Level) -> Asked| {
            let mut question = Question::new(tables);
            let level = question.level(self.root, self.places.clone(), is_usable);
            let answers = self.call(asks(&question, &level))?;
            Some((level, answers))
        };
        let (level, answers) = describe(&|_| true, Asked::everything)?;
        if !answers.were_refused {
            return Some((level, answers));
        }
        let (level, alone) = describe(&|place| self.root.is_table(place), Asked::each_alone)?;
        let is_usable = |place| alone.has(self.places.one(place));
        let joined = describe(&is_usable, Asked::everything)?;
        Some(if joined.1.were_refused { (level, alone) } else { joined })
    }

    /// Asks for the sub-plans of a join, and for some other queries, at once.
    fn call(&self, asked: Asked) -> Option<Answers> {
        let Asked { join, subplans, others } = asked;
        let (parts, wanted): (Vec<_>, Vec<_>) = subplans.into_iter().unzip();
        let (other_parts, queries): (Vec<_>, Vec<_>) = others.into_iter().unzip();
        if wanted.is_empty() && queries.is_empty() {
            return Some(Answers::default());
        }
        let calls = async {
            let client = self.daemon.client().await?;
            let (joined, alone, ()) = tokio::try_join!(
                estimate_subplans(client, join, wanted, self.deadline),
                estimate_each(client, queries, self.deadline),
                self.look_up(self.age)
            )?;
            let were_refused = joined.len() < parts.len();
            let all = parts.into_iter().zip(joined).chain(other_parts.into_iter().zip(alone));
            let estimates: HashMap<_, _> =
                all.filter_map(|(part, estimate)| Some((part, estimate?))).collect();
            Ok(Answers { estimates, were_refused })
        };
        link::wait_for(calls, self.deadline)
    }
}

fn request<T>(message: T, deadline: Instant) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    request.set_timeout(deadline.saturating_duration_since(Instant::now()));
    request
}

/// None if the fault lies in the query.
async fn estimate_subplans(
    client: &histune::Client,
    join: Option<proto::Query>,
    wanted: Vec<Subplan>,
    deadline: Instant,
) -> histune::Result<Vec<Option<EstimateResponse>>> {
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let message = proto::EstimateSubplansRequest {
        query: join,
        own_filters_only: true,
        wanted: wanted.clone(),
        ..Default::default()
    };
    let subplans = match client
        .stub()
        .estimate_subplans(request(message, deadline))
        .await
        .map_err(histune::Error::from)
    {
        Err(error) if matches!(error.kind(), Invalid | NotFound | Unsupported) => Vec::new(),
        outcome => outcome?.into_inner().subplans,
    };
    // A daemon of release 0.1.0 answers with sub-plans of its own choosing.
    let is_as_asked = subplans.iter().map(|it| &it.tables).eq(wanted.iter().map(|it| &it.tables));
    Ok(subplans.into_iter().filter(|_| is_as_asked).map(|it| it.estimate).collect())
}

async fn estimate_each(
    client: &histune::Client,
    queries: Vec<proto::Query>,
    deadline: Instant,
) -> histune::Result<Vec<Option<EstimateResponse>>> {
    if queries.is_empty() {
        return Ok(Vec::new());
    }
    let batch =
        proto::BatchEstimateRequest { requests: queries.into_iter().map(Into::into).collect() };
    let results =
        client.stub().batch_estimate(request(batch, deadline)).await?.into_inner().results;
    Ok(results.into_iter().map(|result| histune::Result::from(result).ok()).collect())
}
