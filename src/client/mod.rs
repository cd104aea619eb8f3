//! The Rust client of the gRPC API.

mod connect;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use prost::Message;

pub use connect::{ConnectOptions, Transport};

use crate::error::{Error, ErrorKind, Result};
use crate::wire::proto::histune_client::HistuneClient;
use crate::wire::proto::load_table_request::{Finish, Start, Step};
use crate::wire::{MESSAGE_BYTES, proto};

/// Queries and reports go out in batches that stop at this many, or at this size.
const BATCH_ITEMS: usize = 256;
const BATCH_BYTES: usize = 1 << 20;

/// A connection to a daemon. Clones share it.
///
/// Its runtime answers the daemon's pings. If that stands still for most of a minute, the daemon hangs
/// up: one call may then fail, and the next connects again.
#[derive(Debug, Clone)]
pub struct Client {
    stub: HistuneClient<Transport>,
    id: Arc<str>,
    sequence: Arc<AtomicU64>,
}

/// What became of some reports.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Receipt {
    /// How many are on disk and learnt.
    pub accepted: usize,
    /// The others, each by its place among those that were given, with the cause.
    pub rejected: Vec<(usize, Error)>,
}

impl Client {
    /// Connects to `host:port`, to a URL, or to `unix:PATH`.
    pub async fn connect(address: &str) -> Result<Self> {
        Self::connect_with(address, &ConnectOptions::default()).await
    }

    /// Connects with a token or with certificates.
    pub async fn connect_with(address: &str, options: &ConnectOptions) -> Result<Self> {
        Ok(Self {
            stub: HistuneClient::new(options.open(address).await?)
                .max_decoding_message_size(MESSAGE_BYTES),
            id: format!("{:032x}", rand::random::<u128>()).into(),
            sequence: Arc::default(),
        })
    }

    /// The generated client on the same connection, for full control over each call.
    pub fn stub(&self) -> HistuneClient<Transport> {
        self.stub.clone()
    }

    /// An id for a new batch. Send it again with a retry, and the batch counts once.
    pub fn next_batch_id(&self) -> proto::BatchId {
        proto::BatchId {
            client: self.id.to_string(),
            sequence: self.sequence.fetch_add(1, Ordering::Relaxed),
            in_order: false,
        }
    }

    /// Estimates one query, given as SQL or as a typed tree.
    pub async fn estimate(
        &self,
        request: impl Into<proto::EstimateRequest>,
    ) -> Result<proto::EstimateResponse> {
        Ok(self.stub().estimate(request.into()).await?.into_inner())
    }

    /// Estimates any number of queries over one stream. Each has an outcome of its own, in order.
    pub async fn estimate_all(
        &self,
        requests: Vec<proto::EstimateRequest>,
    ) -> Result<Vec<Result<proto::EstimateResponse>>> {
        let batches =
            batches(requests).into_iter().map(|requests| proto::BatchEstimateRequest { requests });
        let answers: Vec<_> = self
            .stub()
            .stream_estimates(stream::iter(batches))
            .await?
            .into_inner()
            .try_collect()
            .await?;
        Ok(answers.into_iter().flat_map(|batch| batch.results).map(Into::into).collect())
    }

    /// Estimates each table of a join, and each set of them that its conditions connect.
    pub async fn estimate_subplans(
        &self,
        query: impl Into<proto::Query>,
    ) -> Result<Vec<proto::estimate_subplans_response::Subplan>> {
        let request =
            proto::EstimateSubplansRequest { query: Some(query.into()), ..Default::default() };
        Ok(self.stub().estimate_subplans(request).await?.into_inner().subplans)
    }

    /// Finds the cheapest join order.
    pub async fn plan(&self, request: proto::PlanRequest) -> Result<proto::PlanResponse> {
        Ok(self.stub().plan(request).await?.into_inner())
    }

    /// Sends any number of reports over one stream, and returns when all are acknowledged.
    pub async fn feedback(&self, reports: Vec<proto::Report>) -> Result<Receipt> {
        self.send_reports(reports, false).await
    }

    /// Finds the reports that [`Client::feedback`] would reject, and teaches nothing.
    pub async fn check_feedback(&self, reports: Vec<proto::Report>) -> Result<Receipt> {
        self.send_reports(reports, true).await
    }

    /// Sends batches as they are over one stream, and returns the acknowledgement of each. If they
    /// have ids, a call that fails can be made again.
    pub async fn feedback_batches(
        &self,
        batches: Vec<proto::FeedbackRequest>,
    ) -> Result<Vec<proto::FeedbackResponse>> {
        let sent = batches.len();
        let responses = self.stub().stream_feedback(stream::iter(batches)).await?.into_inner();
        Some(responses.try_collect::<Vec<_>>().await?)
            .filter(|all| all.len() == sent)
            .ok_or_else(cut_short)
    }

    async fn send_reports(
        &self,
        reports: Vec<proto::Report>,
        validate_only: bool,
    ) -> Result<Receipt> {
        let batches = batches(reports);
        let sizes = batches.iter().map(Vec::len).collect_vec();
        // Nothing is sent twice here, so the batches need no ids.
        let requests = batches.into_iter().map(move |reports| proto::FeedbackRequest {
            reports,
            id: None,
            validate_only,
            statements: Vec::new(),
        });
        let mut acknowledgements =
            self.stub().stream_feedback(stream::iter(requests)).await?.into_inner();
        let (mut receipt, mut first) = (Receipt::default(), 0);
        for size in sizes {
            let acknowledged = acknowledgements
                .message()
                .await
                .map_err(Error::from)
                .and_then(|next| next.ok_or_else(cut_short));
            let acknowledged = acknowledged.map_err(|e| {
                e.at(format_args!("after {} reports were accepted", receipt.accepted))
            })?;
            receipt.accepted += acknowledged.accepted as usize;
            let rejections = acknowledged.rejections.into_iter();
            receipt.rejected.extend(
                rejections
                    .map(|r| (first + r.index as usize, r.failure.unwrap_or_default().into())),
            );
            first += size;
        }
        Ok(receipt)
    }

    /// Starts a table blind, in place of any of the same name.
    pub async fn declare(&self, profile: proto::DeclareTableRequest) -> Result<proto::Table> {
        Ok(self.stub().declare_table(profile).await?.into_inner())
    }

    /// Starts a table from its rows, in place of any of the same name. An error among the batches
    /// ends the load, and leaves the table as it was.
    pub async fn load<E: From<Error> + Send + 'static>(
        &self,
        start: Start,
        batches: impl Stream<Item = Result<proto::RowBatch, E>> + Send + 'static,
    ) -> Result<proto::Table, E> {
        self.load_steps(start, batches.map_ok(Step::Rows)).await
    }

    /// The same, from the `steps` between the start and the finish.
    pub(crate) async fn load_steps<E: From<Error> + Send + 'static>(
        &self,
        start: Start,
        steps: impl Stream<Item = Result<Step, E>> + Send + 'static,
    ) -> Result<proto::Table, E> {
        let steps = stream::iter([Ok(Step::Start(start))])
            .chain(steps)
            .chain(stream::iter([Ok(Step::Finish(Finish {}))]));
        let requests = steps.map_ok(|step| proto::LoadTableRequest { step: Some(step) });
        let mut stub = self.stub();
        upload(requests, async |requests| stub.load_table(requests).await).await
    }

    /// Reports changed rows. An error among the changes ends the call, and those before it stand.
    pub async fn change<E: From<Error> + Send + 'static>(
        &self,
        changes: impl Stream<Item = Result<proto::ChangeTableRequest, E>> + Send + 'static,
    ) -> Result<proto::ChangeTableResponse, E> {
        let mut stub = self.stub();
        upload(changes, async |requests| stub.change_table(requests).await).await
    }

    /// Describes a table, with the histograms of the named columns. If it names any, the buckets
    /// of the table's groups come too.
    pub async fn table(&self, table: &str, histograms: Vec<String>) -> Result<proto::Table> {
        let request = proto::GetTableRequest {
            table: table.to_owned(),
            group_buckets: !histograms.is_empty(),
            histograms,
        };
        Ok(self.stub().get_table(request).await?.into_inner())
    }

    /// Describes every table, in order of name.
    pub async fn tables(&self) -> Result<Vec<proto::Table>> {
        Ok(self.listing().await?.tables)
    }

    /// Every page of the list as one.
    pub(crate) async fn listing(&self) -> Result<proto::ListTablesResponse> {
        let (mut tables, mut page_token) = (Vec::new(), String::new());
        loop {
            let request = proto::ListTablesRequest { page_size: 0, page_token };
            let mut page = self.stub().list_tables(request).await?.into_inner();
            tables.append(&mut page.tables);
            if page.next_page_token.is_empty() {
                return Ok(proto::ListTablesResponse { tables, ..page });
            }
            page_token = page.next_page_token;
        }
    }

    /// A table's whole state, as bytes for [`Client::import`].
    pub async fn export(&self, table: &str) -> Result<Vec<u8>> {
        let chunks =
            self.stub().export_table(proto::ExportTableRequest { table: table.to_owned() }).await?;
        Ok(chunks.into_inner().map_ok(|chunk| chunk.data).try_concat().await?)
    }

    /// Puts an exported table in place of any of the same name.
    pub async fn import(&self, state: &[u8]) -> Result<proto::Table> {
        let chunks =
            state.chunks(BATCH_BYTES).map(|data| proto::TableChunk { data: data.to_vec() });
        Ok(self.stub().import_table(stream::iter(chunks.collect_vec())).await?.into_inner())
    }

    /// Forgets a table.
    pub async fn drop_table(&self, table: &str) -> Result<()> {
        self.stub().drop_table(proto::DropTableRequest { table: table.to_owned() }).await?;
        Ok(())
    }

    /// Stops a table's learning, or lets it go on.
    pub async fn freeze(&self, table: &str, frozen: bool) -> Result<proto::Table> {
        let request = proto::FreezeTableRequest { table: table.to_owned(), frozen };
        Ok(self.stub().freeze_table(request).await?.into_inner())
    }

    /// The versions of a table that are kept, oldest first.
    pub async fn history(&self, table: &str) -> Result<Vec<proto::Checkpoint>> {
        let request = proto::GetHistoryRequest { table: table.to_owned() };
        Ok(self.stub().get_history(request).await?.into_inner().versions)
    }

    /// Makes a new version of a table from one in its history.
    pub async fn roll_back(&self, table: &str, version: proto::Version) -> Result<proto::Table> {
        let request =
            proto::RollBackTableRequest { table: table.to_owned(), version: Some(version) };
        Ok(self.stub().roll_back_table(request).await?.into_inner())
    }

    /// Ranks the statements whose runs have been reported.
    pub async fn statements(
        &self,
        request: proto::ListStatementsRequest,
    ) -> Result<proto::ListStatementsResponse> {
        Ok(self.stub().list_statements(request).await?.into_inner())
    }

    /// Describes the daemon's cluster, if it is in one.
    pub async fn cluster(&self) -> Result<Option<proto::GetClusterResponse>> {
        let cluster = self.stub().get_cluster(proto::GetClusterRequest {}).await?.into_inner();
        Ok(Some(cluster).filter(|cluster| !cluster.node.is_empty()))
    }

    /// Does the pending background work of one table or of all, and returns the new versions.
    pub async fn tune(&self, table: Option<&str>) -> Result<Vec<proto::TableVersion>> {
        let request = proto::TuneRequest { table: table.unwrap_or_default().to_owned() };
        Ok(self.stub().tune(request).await?.into_inner().versions)
    }
}

fn cut_short() -> Error {
    Error::new(ErrorKind::Unavailable, "the daemon ended the stream")
}

fn batches<T: Message>(items: Vec<T>) -> Vec<Vec<T>> {
    let batches = items.into_iter().batching(|items| {
        let mut bytes = 0;
        let batch = items.take(BATCH_ITEMS).take_while_inclusive(|item| {
            bytes += item.encoded_len();
            bytes < BATCH_BYTES
        });
        Some(batch.collect_vec()).filter(|batch| !batch.is_empty())
    });
    batches.collect()
}

/// Makes a call with a stream of requests that ends at its first error, which is then returned.
async fn upload<T: Send + 'static, R, E: From<Error> + Send + 'static>(
    requests: impl Stream<Item = Result<T, E>> + Send + 'static,
    call: impl AsyncFnOnce(stream::BoxStream<'static, T>) -> Result<tonic::Response<R>, tonic::Status>,
) -> Result<R, E> {
    let (failures, failure) = std::sync::mpsc::channel();
    let requests = requests.scan((), move |(), request| {
        std::future::ready(request.map_err(|error| failures.send(error)).ok())
    });
    let outcome = call(requests.boxed()).await;
    match failure.try_recv() {
        Ok(error) => Err(error),
        Err(_) => {
            outcome.map(tonic::Response::into_inner).map_err(|status| Error::from(status).into())
        }
    }
}
