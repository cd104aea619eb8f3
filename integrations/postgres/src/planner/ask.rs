//! Asks the daemon about one level of a query, and turns its answers into corrections.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use histune::ErrorKind::{Invalid, NotFound, Unsupported};
use histune::postgres::TablePath;
use histune::postgres::freshness::{Correction, Freshness, Marginal};
use histune::postgres::source::Source;
use histune::proto::{self, EstimateResponse};

use super::access::may_read_rows;
use super::level::Level;
use super::lookup::is_lookup;
use super::root::Root;
use super::scan::Scan;
use super::writer::Tables;
use crate::link::{self, Daemon};
use crate::server::catalog::{table_id, table_path};

/// The sub-plans of a join of more tables are too many to wait for, so only its scans are asked.
const MOST_JOINED: usize = 8;
/// A table that the daemon lacked is looked up again after this long.
const MISSING_AGE: Duration = Duration::from_secs(10);
/// One that it has is looked up as soon as an answer shows a new checkpoint. Only a new store could hide
/// a change from that, and it is noticed after this long.
const KNOWN_AGE: Duration = Duration::from_mins(2);

/// For each set of places in the range table.
pub type Corrections = HashMap<Vec<usize>, Correction>;

#[derive(Default)]
struct Answers {
    sizes: HashMap<Vec<usize>, EstimateResponse>,
    /// For each query on one table, in turn.
    singles: Vec<Option<EstimateResponse>>,
}

struct Asker {
    root: Root,
    daemon: Arc<Daemon>,
    deadline: Instant,
    paths: Vec<(usize, TablePath)>,
    /// How old the directory's entries may be once a call is over.
    age: Duration,
}

/// `None` if the daemon has failed, or has missed the deadline.
pub fn corrections(root: Root, deadline: Instant) -> Option<Corrections> {
    let places = root.places();
    // With nothing to filter or to join, PostgreSQL's count is as good.
    let is_bare = matches!(places[..], [only] if root.relation(only).baserestrictinfo.is_null());
    if is_bare || is_lookup(root) {
        return Some(Corrections::new());
    }
    let is_askable = |&place: &usize| root.is_table(place) && may_read_rows(root.entry(place));
    let with_path = |place| (place, table_path(root.entry(place).relid));
    let paths: Vec<_> = places.into_iter().filter(is_askable).map(with_path).collect();
    if paths.is_empty() {
        return Some(Corrections::new());
    }
    let mut asker = Asker { root, daemon: link::daemon()?, deadline, paths, age: KNOWN_AGE };
    // What is known of the tables is nearly always still true, so it is checked while they are asked about.
    let tables = asker.tables(Duration::MAX)?;
    if tables.len() < asker.paths.len() {
        asker.age = MISSING_AGE;
    }
    let (mut level, mut answers) = asker.ask(&tables)?;
    let recent = asker.tables(asker.age)?;
    let latest = if answers.are_from(&recent) { recent } else { asker.tables(Duration::ZERO)? };
    // Most often a table has only been tuned. But it may have been imported again, or replaced.
    if !identities(&latest).eq(identities(&tables)) {
        (level, answers) = asker.ask(&latest)?;
    }
    Some(answers.corrections(&level))
}

fn identities(tables: &Tables) -> impl Iterator<Item = (usize, &str, &[String], &Option<Source>)> {
    tables.iter().map(|(&place, it)| (place, &*it.name, &*it.columns, &it.source))
}

impl Asker {
    /// The tables that the daemon held at most `age` ago, and not just their namesakes.
    fn tables(&self, age: Duration) -> Option<Tables> {
        let directory = &self.daemon.directory;
        if self.paths.iter().any(|(_, path)| directory.is_due(path, age)) {
            link::wait_for(self.look_up(age.min(self.age)), self.deadline)?;
        }
        let imported =
            self.paths.iter().filter_map(|(place, path)| Some((*place, directory.get(path)?)));
        Some(
            imported
                .filter(|(place, it)| it.is_of(&table_id(self.root.entry(*place).relid)))
                .collect(),
        )
    }

    async fn look_up(&self, age: Duration) -> histune::Result<()> {
        self.daemon.look_up(self.paths.iter().map(|it| it.1.clone()).collect(), age).await
    }

    /// That takes one round trip, unless some table fails the join. The scans are then asked alone,
    /// and the joins of those that succeed.
    fn ask(&self, tables: &Tables) -> Option<(Level, Answers)> {
        let level = Level::new(self.root, tables);
        let mut scans: Vec<_> = level.scans.iter().collect();
        let join =
            |scans: &[&Scan]| (2..=MOST_JOINED).contains(&scans.len()).then(|| level.query(scans));
        let marginals = scans
            .iter()
            .flat_map(|&scan| scan.marginals.iter().map(move |it| (scan, &it.0)))
            .map(|(scan, conditions)| level.select(&[scan], conditions));
        let mut answers = self.call(join(&scans), marginals.collect())?;
        if answers.sizes.is_empty() {
            let alone =
                self.call(None, scans.iter().map(|scan| level.query(&[scan])).collect())?.singles;
            let alone =
                scans.iter().zip(alone).filter_map(|(scan, it)| Some((vec![scan.place], it?)));
            answers.sizes.extend(alone);
            scans.retain(|scan| answers.sizes.contains_key(&[scan.place][..]));
            if scans.len() < level.scans.len() {
                answers.sizes.extend(self.call(join(&scans), Vec::new())?.sizes);
            }
        }
        Some((level, answers))
    }

    /// Asks for the sub-plans of a join, and for some queries on one table, at once.
    fn call(&self, join: Option<proto::Query>, singles: Vec<proto::Query>) -> Option<Answers> {
        if join.is_none() && singles.is_empty() {
            return Some(Answers::default());
        }
        let calls = async {
            let client = self.daemon.client().await?;
            let (sizes, singles, ()) = tokio::try_join!(
                subplans(client, join, self.deadline),
                each(client, singles),
                self.look_up(self.age)
            )?;
            Ok(Answers { sizes, singles })
        };
        link::wait_for(calls, self.deadline)
    }
}

/// None if the fault lies in the query.
async fn subplans(
    client: &histune::Client,
    join: Option<proto::Query>,
    deadline: Instant,
) -> histune::Result<HashMap<Vec<usize>, EstimateResponse>> {
    if join.is_none() {
        return Ok(HashMap::new());
    }
    let mut request = tonic::Request::new(proto::EstimateSubplansRequest {
        query: join,
        own_filters_only: true,
        ..Default::default()
    });
    request.set_timeout(deadline.saturating_duration_since(Instant::now()));
    let subplans =
        match client.stub().estimate_subplans(request).await.map_err(histune::Error::from) {
            Err(error) if matches!(error.kind(), Invalid | NotFound | Unsupported) => Vec::new(),
            outcome => outcome?.into_inner().subplans,
        };
    let places = |aliases: Vec<String>| {
        aliases.iter().filter_map(|alias| alias.get(1..)?.parse().ok()).collect()
    };
    Ok(subplans.into_iter().filter_map(|it| Some((places(it.tables), it.estimate?))).collect())
}

async fn each(
    client: &histune::Client,
    queries: Vec<proto::Query>,
) -> histune::Result<Vec<Option<EstimateResponse>>> {
    if queries.is_empty() {
        return Ok(Vec::new());
    }
    let batch =
        proto::BatchEstimateRequest { requests: queries.into_iter().map(Into::into).collect() };
    let results = client.stub().batch_estimate(batch).await?.into_inner().results;
    Ok(results.into_iter().map(|result| histune::Result::from(result).ok()).collect())
}

/// The rows of an estimate that rests on more than a rule of thumb.
fn rows(estimate: &EstimateResponse) -> Option<f64> {
    (estimate.basis() != proto::Basis::RuleOfThumb).then_some(estimate.rows)
}

impl Answers {
    /// Whether they come from the checkpoints that were looked up.
    fn are_from(&self, tables: &Tables) -> bool {
        tables.iter().all(|(&place, table)| {
            let versions = self.sizes.get(&[place][..]).into_iter().flat_map(|it| &it.versions);
            let mut checkpoints =
                versions.flat_map(|it| it.version).map(|it| it.checkpoint).peekable();
            checkpoints.peek().is_none()
                || checkpoints.any(|checkpoint| checkpoint == table.checkpoint)
        })
    }

    fn corrections(self, level: &Level) -> Corrections {
        let mut answers = self.singles.iter();
        let mut freshness = |scan: &Scan| {
            let pairs = scan.marginals.iter().zip(&mut answers);
            let known = pairs.filter_map(|(&(_, postgres), it)| {
                Some(Marginal { histune: rows(it.as_ref()?)?, postgres })
            });
            Freshness::of_scan(scan.changes, &known.collect::<Vec<_>>())
        };
        let scans: HashMap<_, _> =
            level.scans.iter().map(|scan| (scan.place, (scan.unasked, freshness(scan)))).collect();
        let correction = |(places, estimate): (Vec<usize>, EstimateResponse)| {
            let mut correction = Correction { rows: rows(&estimate)?, freshness: Freshness::WHOLE };
            for place in &places {
                let &(unasked, freshness) = scans.get(place)?;
                correction = Correction {
                    rows: correction.rows * unasked,
                    freshness: correction.freshness.joined(freshness),
                };
            }
            level.is_whole(&places).then_some((places, correction))
        };
        // A plan takes all of its estimates by the best method, or none.
        let is_degraded = self.sizes.values().any(|estimate| estimate.degraded);
        self.sizes.into_iter().filter(|_| !is_degraded).filter_map(correction).collect()
    }
}
