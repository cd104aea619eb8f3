//! What is failing of the work that runs beside the server, for the dashboard and the metrics.

use std::collections::BTreeMap;
use std::sync::Arc;

use arc_swap::ArcSwap;

/// The cause of each, by what has failed. A clone shares them.
#[derive(Clone, Default)]
pub struct Outages(Arc<ArcSwap<BTreeMap<String, String>>>);

impl Outages {
    /// `None` ends an outage.
    pub fn set(&self, subject: &str, cause: Option<&str>) {
        self.0.rcu(|all| {
            let others = all
                .iter()
                .filter(|(other, _)| *other != subject)
                .map(|(other, cause)| (other.clone(), cause.clone()));
            others
                .chain(cause.map(|cause| (subject.to_owned(), cause.to_owned())))
                .collect::<BTreeMap<_, _>>()
        });
        metrics::gauge!("histune_postgres_outages").set(self.0.load().len() as f64);
    }

    pub fn all(&self) -> Arc<BTreeMap<String, String>> {
        self.0.load_full()
    }
}
