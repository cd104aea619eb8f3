//! Routes each RPC to the code that does its work, and counts it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, future, stream};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use super::deadline::Deadline;
use super::limits::Limits;
use super::metrics::observe;
use crate::engine::{Engine, blocking};
use crate::error::{Error, ErrorKind, Result};
use crate::stats::{MemoryBudget, Settings, Table};
use crate::types::TableRef;
use crate::wire::proto;
use crate::wire::proto::histune_server::Histune;

/// How many batches of one stream of feedback may await their acknowledgements.
const IN_FLIGHT: usize = 32;

/// How many of them are bound at once. For joins that is most of the work.
const BOUND_AT_ONCE: usize = 2;

/// How many batches of one stream of estimates are worked on at once.
const BATCHES_AT_ONCE: usize = 4;

#[derive(Clone)]
pub struct Service {
    pub engine: Engine,
    pub defaults: Settings,
    pub budget: MemoryBudget,
    pub limits: Limits,
    /// Cancelled at shutdown.
    pub stopping: CancellationToken,
}

type Unary<T> = Result<Response<T>, Status>;
type Streamed<T> = BoxStream<'static, Result<T, Status>>;

async fn reply<T>(method: &'static str, call: impl Future<Output = Result<T>>) -> Unary<T> {
    Ok(Response::new(observe(method, call).await?))
}

impl Service {
    pub async fn table(&self, name: &str) -> Result<Arc<Table>> {
        self.consult(TableRef::parse(name), |catalog, name| {
            future::ready(catalog.resolve(&name).cloned())
        })
        .await
    }

    /// A client's messages. At shutdown they end in an error, so that the client knows that what
    /// has not been answered was not taken.
    fn messages<T: Send + 'static>(
        &self,
        request: Request<Streaming<T>>,
    ) -> BoxStream<'static, Result<T>> {
        let place = match self.limits.streams.take() {
            Ok(place) => place,
            Err(error) => return stream::iter([Err(error)]).boxed(),
        };
        let stopping = self.stopping.clone();
        let messages =
            request.into_inner().err_into().take_until(stopping.clone().cancelled_owned());
        let notice =
            stream::iter([Err(Error::new(ErrorKind::Unavailable, "the daemon is shutting down"))]);
        let is_stopping = move |_: &_| {
            let _held = &place;
            future::ready(stopping.is_cancelled())
        };
        messages.chain(notice.filter(is_stopping)).boxed()
    }

    /// The messages of a load or an import, which hold memory and so may not pause for ever.
    fn upload<T: Send + 'static>(
        &self,
        request: Request<Streaming<T>>,
    ) -> BoxStream<'static, Result<T>> {
        const PAUSE: Duration = Duration::from_secs(300);
        let next = async |mut messages: BoxStream<'static, Result<T>>| {
            let stalled = |_| {
                Some(Err(Error::invalid(format!("the upload paused past the limit of {PAUSE:?}"))))
            };
            Some((
                tokio::time::timeout(PAUSE, messages.next()).await.unwrap_or_else(stalled)?,
                messages,
            ))
        };
        stream::unfold(self.messages(request), next).boxed()
    }
}

#[tonic::async_trait]
impl Histune for Service {
    async fn estimate(
        &self,
        request: Request<proto::EstimateRequest>,
    ) -> Unary<proto::EstimateResponse> {
        reply("Estimate", self.estimate_one(Deadline::of(&request), request.into_inner())).await
    }

    async fn batch_estimate(
        &self,
        request: Request<proto::BatchEstimateRequest>,
    ) -> Unary<proto::BatchEstimateResponse> {
        const METHOD: &str = "BatchEstimate";
        reply(METHOD, self.estimate_batch(METHOD, Deadline::of(&request), request.into_inner()))
            .await
    }

    type StreamEstimatesStream = Streamed<proto::BatchEstimateResponse>;

    async fn stream_estimates(
        &self,
        request: Request<Streaming<proto::BatchEstimateRequest>>,
    ) -> Unary<Self::StreamEstimatesStream> {
        const METHOD: &str = "StreamEstimates";
        let service = self.clone();
        let answers =
            self.messages(request).map(move |batch| {
                let service = service.clone();
                async move {
                    observe(METHOD, service.estimate_batch(METHOD, Deadline::NONE, batch?)).await
                }
            });
        Ok(Response::new(answers.buffered(BATCHES_AT_ONCE).err_into().boxed()))
    }

    async fn estimate_subplans(
        &self,
        request: Request<proto::EstimateSubplansRequest>,
    ) -> Unary<proto::EstimateSubplansResponse> {
        reply("EstimateSubplans", self.subplans(Deadline::of(&request), request.into_inner())).await
    }

    async fn plan(&self, request: Request<proto::PlanRequest>) -> Unary<proto::PlanResponse> {
        reply("Plan", self.best_plan(Deadline::of(&request), request.into_inner())).await
    }

    async fn feedback(
        &self,
        request: Request<proto::FeedbackRequest>,
    ) -> Unary<proto::FeedbackResponse> {
        const METHOD: &str = "Feedback";
        let bound = self.bind_batch(request.into_inner());
        reply(METHOD, async { self.submit(METHOD, bound.await?).await?.await }).await
    }

    type StreamFeedbackStream = Streamed<proto::FeedbackResponse>;

    async fn stream_feedback(
        &self,
        request: Request<Streaming<proto::FeedbackRequest>>,
    ) -> Unary<Self::StreamFeedbackStream> {
        const METHOD: &str = "StreamFeedback";
        let (binder, service) = (self.clone(), self.clone());
        let bound = self.messages(request).map(move |batch| {
            let binder = binder.clone();
            async move { binder.bind_batch(batch?).await }
        });
        let queued = bound.buffered(BOUND_AT_ONCE).and_then(move |batch| {
            let service = service.clone();
            async move { service.submit(METHOD, batch).await }
        });
        // An error waits its turn, so that every batch before it is acknowledged first.
        let acknowledged =
            queued.map(|queued| observe(METHOD, async { queued?.await })).buffered(IN_FLIGHT);
        Ok(Response::new(acknowledged.err_into().boxed()))
    }

    async fn declare_table(
        &self,
        request: Request<proto::DeclareTableRequest>,
    ) -> Unary<proto::Table> {
        reply("DeclareTable", self.declare(request.into_inner())).await
    }

    async fn load_table(
        &self,
        request: Request<Streaming<proto::LoadTableRequest>>,
    ) -> Unary<proto::Table> {
        reply("LoadTable", self.load(self.upload(request))).await
    }

    async fn change_table(
        &self,
        request: Request<Streaming<proto::ChangeTableRequest>>,
    ) -> Unary<proto::ChangeTableResponse> {
        reply("ChangeTable", self.change(self.messages(request))).await
    }

    type ExportTableStream = Streamed<proto::TableChunk>;

    async fn export_table(
        &self,
        request: Request<proto::ExportTableRequest>,
    ) -> Unary<Self::ExportTableStream> {
        let chunks = observe("ExportTable", self.export(request.into_inner())).await?;
        Ok(Response::new(stream::iter(chunks.map(Ok)).boxed()))
    }

    async fn import_table(
        &self,
        request: Request<Streaming<proto::TableChunk>>,
    ) -> Unary<proto::Table> {
        reply("ImportTable", self.import(self.upload(request))).await
    }

    async fn get_table(&self, request: Request<proto::GetTableRequest>) -> Unary<proto::Table> {
        reply("GetTable", self.get(request.into_inner())).await
    }

    async fn list_tables(
        &self,
        request: Request<proto::ListTablesRequest>,
    ) -> Unary<proto::ListTablesResponse> {
        reply("ListTables", self.list(request.into_inner())).await
    }

    async fn drop_table(
        &self,
        request: Request<proto::DropTableRequest>,
    ) -> Unary<proto::DropTableResponse> {
        reply("DropTable", self.remove(request.into_inner())).await
    }

    async fn tune(&self, request: Request<proto::TuneRequest>) -> Unary<proto::TuneResponse> {
        reply("Tune", self.tune_now(request.into_inner())).await
    }

    async fn freeze_table(
        &self,
        request: Request<proto::FreezeTableRequest>,
    ) -> Unary<proto::Table> {
        reply("FreezeTable", self.freeze(request.into_inner())).await
    }

    async fn get_history(
        &self,
        request: Request<proto::GetHistoryRequest>,
    ) -> Unary<proto::GetHistoryResponse> {
        reply("GetHistory", self.history(request.into_inner())).await
    }

    async fn roll_back_table(
        &self,
        request: Request<proto::RollBackTableRequest>,
    ) -> Unary<proto::Table> {
        reply("RollBackTable", self.roll_back(request.into_inner())).await
    }

    async fn list_statements(
        &self,
        request: Request<proto::ListStatementsRequest>,
    ) -> Unary<proto::ListStatementsResponse> {
        reply("ListStatements", self.statements(request.into_inner())).await
    }

    async fn get_cluster(
        &self,
        _: Request<proto::GetClusterRequest>,
    ) -> Unary<proto::GetClusterResponse> {
        let service = self.clone();
        reply("GetCluster", blocking(move || Ok(service.describe_cluster()))).await
    }
}
