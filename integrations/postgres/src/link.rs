//! A backend's connection to the daemon, on a thread that never calls PostgreSQL.
//!
//! The backend only hands that thread messages, and waits no longer than it chooses to.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use histune::postgres::{Plan, Reading};
use histune::{Client, ConnectOptions, proto};
use pgrx::prelude::*;
use tokio::sync::mpsc;

use crate::settings::{self, Target};

/// After a failure the daemon is left alone for this long.
const PAUSE: Duration = Duration::from_secs(5);
/// Plans that wait to be reported. Past this many, new ones are dropped.
const QUEUE: usize = 256;
/// How long a backend that is exiting waits for its last reports to go out.
const FLUSH: Duration = Duration::from_millis(500);
/// A wait looks for a cancel this often.
const SLICE: Duration = Duration::from_millis(10);

pub enum Question {
    Scans(proto::BatchEstimateRequest),
    Subplans(proto::EstimateSubplansRequest),
}

/// The estimate of each set of aliases, or of each scan in turn with no aliases.
pub type Answers = Vec<(Vec<String>, histune::Result<proto::EstimateResponse>)>;

/// A plan that has been run, as EXPLAIN writes it.
pub struct Executed {
    pub json: String,
    pub reading: Reading,
    pub parameters: Vec<Option<String>>,
    pub partial_indexes: BTreeSet<String>,
    /// Whether the estimates in it are PostgreSQL's own.
    pub own_estimates: bool,
}

type Asking = (Target, Question, Duration, SyncSender<histune::Result<Answers>>);

struct Link {
    questions: mpsc::Sender<Asking>,
    plans: mpsc::Sender<(Target, Executed)>,
}

/// The plans that have been handed over and not yet reported.
static UNREPORTED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static LINK: OnceCell<Option<Link>> = const { OnceCell::new() };
    static PAUSED: RefCell<Option<(Target, Instant)>> = const { RefCell::new(None) };
    static WARNED: Cell<bool> = const { Cell::new(false) };
}

/// Asks the daemon, and takes the time that it waits from `patience`. Only an error about the
/// question itself is returned. Any other starts a pause, and gives `None`.
pub fn ask(question: Question, patience: &mut Duration) -> Option<histune::Result<Answers>> {
    let (target, began) = (settings::target(), Instant::now());
    if patience.is_zero() || is_paused() {
        return None;
    }
    let (reply, answer) = sync_channel(1);
    with_link(|link| link.questions.try_send((target.clone(), question, *patience, reply)).ok())?;
    let outcome = loop {
        match answer.recv_timeout(patience.saturating_sub(began.elapsed()).min(SLICE)) {
            Err(RecvTimeoutError::Timeout) if began.elapsed() < *patience => {
                check_for_interrupts!();
            }
            outcome => break outcome,
        }
    };
    *patience = patience.saturating_sub(began.elapsed());
    let cause = match outcome {
        Ok(Err(error)) if !is_about_the_query(&error) => error.to_string(),
        Err(_) => "no answer came within histune.deadline".to_owned(),
        Ok(answers) => {
            WARNED.set(false);
            return Some(answers);
        }
    };
    PAUSED.set(Some((target, Instant::now() + PAUSE)));
    if !WARNED.replace(true) {
        log!("histune: planning with PostgreSQL's own estimates: {cause}");
    }
    None
}

fn is_about_the_query(error: &histune::Error) -> bool {
    use histune::ErrorKind::{Invalid, NotFound, Unsupported};
    matches!(error.kind(), Invalid | NotFound | Unsupported)
}

pub fn is_paused() -> bool {
    PAUSED.with_borrow(|paused| {
        paused
            .as_ref()
            .is_some_and(|(target, until)| Instant::now() < *until && *target == settings::target())
    })
}

/// Whether a plan that is handed over now would be dropped.
pub fn is_behind() -> bool {
    UNREPORTED.load(Ordering::Relaxed) >= QUEUE
}

pub fn report(plan: Executed) {
    UNREPORTED.fetch_add(1, Ordering::Relaxed);
    if with_link(|link| link.plans.try_send((settings::target(), plan)).ok()).is_none() {
        UNREPORTED.fetch_sub(1, Ordering::Relaxed);
    }
}

fn with_link<T>(send: impl FnOnce(&Link) -> Option<T>) -> Option<T> {
    LINK.with(|link| link.get_or_init(start).as_ref().and_then(send))
}

fn start() -> Option<Link> {
    let ((questions, asked), (plans, executed)) = (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
    let serve = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
        let connection = Connection::default();
        Some(runtime.block_on(async {
            tokio::join!(answer(&connection, asked), teach(&connection, executed))
        }))
    };
    // SAFETY: the sets are plain data. A thread inherits its mask, so every signal goes on being
    // handled by the backend's own thread, as PostgreSQL's handlers require.
    unsafe {
        let (mut all, mut usual) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut usual);
        let started = std::thread::Builder::new().name("histune".into()).spawn(serve);
        libc::pthread_sigmask(libc::SIG_SETMASK, &usual, std::ptr::null_mut());
        pg_sys::on_proc_exit(Some(flush), 0.into());
        started.ok().map(|_| Link { questions, plans })
    }
}

extern "C-unwind" fn flush(_: i32, _: pg_sys::Datum) {
    let began = Instant::now();
    while UNREPORTED.load(Ordering::Relaxed) > 0 && began.elapsed() < FLUSH {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// The client of the latest target. Once made, it reconnects by itself.
#[derive(Default)]
struct Connection(RefCell<Option<(Target, Client)>>);

impl Connection {
    async fn client(&self, target: &Target) -> histune::Result<Client> {
        if let Some((_, client)) = self.0.borrow().as_ref().filter(|(known, _)| known == target) {
            return Ok(client.clone());
        }
        let mut options = ConnectOptions::default();
        options.token.clone_from(&target.token);
        let client = Client::connect_with(&target.address, &options).await?;
        self.0.replace(Some((target.clone(), client.clone())));
        Ok(client)
    }
}

async fn answer(connection: &Connection, mut asked: mpsc::Receiver<Asking>) {
    while let Some((target, question, patience, reply)) = asked.recv().await {
        let call = async { put(connection.client(&target).await?, question).await };
        if let Ok(answers) = tokio::time::timeout(patience, call).await {
            // The backend may have stopped waiting.
            reply.try_send(answers).ok();
        }
    }
}

async fn put(client: Client, question: Question) -> histune::Result<Answers> {
    Ok(match question {
        Question::Scans(batch) => {
            let results = client.stub().batch_estimate(batch).await?.into_inner().results;
            results.into_iter().map(|result| (Vec::new(), result.into())).collect()
        }
        Question::Subplans(request) => {
            let all = client.stub().estimate_subplans(request).await?.into_inner().subplans;
            all.into_iter().map(|one| (one.tables, Ok(one.estimate.unwrap_or_default()))).collect()
        }
    })
}

/// Reports all the plans that came while the last call was out. Those that fail are dropped.
async fn teach(connection: &Connection, mut executed: mpsc::Receiver<(Target, Executed)>) {
    let mut plans = Vec::new();
    while executed.recv_many(&mut plans, QUEUE).await > 0 {
        let mut failed = false;
        for same in plans.chunk_by(|a, b| a.0 == b.0) {
            let reports = same.iter().flat_map(|(_, plan)| plan.reports()).collect::<Vec<_>>();
            if !reports.is_empty() {
                let request = proto::FeedbackRequest { reports, ..Default::default() };
                let call = async {
                    Ok::<_, histune::Error>(
                        connection.client(&same[0].0).await?.stub().feedback(request).await?,
                    )
                };
                failed |= !matches!(tokio::time::timeout(PAUSE, call).await, Ok(Ok(_)));
            }
        }
        UNREPORTED.fetch_sub(std::mem::take(&mut plans).len(), Ordering::Relaxed);
        if failed {
            tokio::time::sleep(PAUSE / 5).await;
        }
    }
}

impl Executed {
    fn reports(&self) -> Vec<proto::Report> {
        let Ok(plan) = Plan::parse(&self.json) else { return Vec::new() };
        let is_partial = |index: &str| self.partial_indexes.contains(index);
        let mut reports = plan.reports(self.reading, &self.parameters, &is_partial).reports;
        reports.iter_mut().for_each(|report| {
            report.planner_rows = report.planner_rows.filter(|_| self.own_estimates)
        });
        reports
    }
}
