//! The gRPC API, as a front end uses it.

use futures_util::{StreamExt, stream};
use histune::proto::{self, Operator, expression, load_table_request, relation};
use histune::{ErrorKind, Value};
use tonic::Code;
use tonic_types::StatusExt;

use crate::harness::{BLIND, Daemon, column};

fn loaded() -> Daemon {
    let daemon = Daemon::start();
    daemon.write("t.csv", column("x", 0..1000));
    daemon.run(&["load", "t", "t.csv"]);
    daemon
}

fn expression(kind: expression::Kind) -> proto::Expression {
    proto::Expression { kind: Some(kind) }
}

fn x() -> proto::Expression {
    expression(expression::Kind::Column(expression::Column { name: "X".into(), table: "u".into() }))
}

fn int(n: i64) -> proto::Expression {
    expression(expression::Kind::Literal(Value::Int(n).into()))
}

fn apply<const N: usize>(
    operator: Operator,
    operands: [proto::Expression; N],
) -> proto::Expression {
    let operation = expression::Operation { operator: operator.into(), operands: operands.into() };
    expression(expression::Kind::Operation(operation))
}

fn filtered(condition: proto::Expression) -> proto::Relation {
    let scan = relation::Kind::Scan(relation::Scan { table: "public.t".into(), alias: "u".into() });
    let input = Some(Box::new(proto::Relation { kind: Some(scan) }));
    let filter = relation::Filter { input, condition: Some(condition) };
    proto::Relation { kind: Some(relation::Kind::Filter(filter.into())) }
}

fn ints(values: std::ops::Range<i64>) -> proto::RowBatch {
    let mut column = proto::ColumnValues::default();
    values.for_each(|n| column.push(Value::Int(n)).unwrap());
    proto::RowBatch { columns: vec![column] }
}

#[tokio::test]
async fn a_typed_query_means_the_same_as_its_sql() {
    let daemon = loaded();
    let client = daemon.client().await;
    let range = apply(Operator::Between, [x(), int(10), int(29)]);
    let listed = apply(Operator::In, [x(), int(11), int(12)]);
    let both = apply(Operator::And, [range, apply(Operator::Not, [listed])]);
    let typed = client
        .estimate(filtered(apply(Operator::Or, [both, apply(Operator::IsNull, [x()])])))
        .await
        .unwrap();
    let sql = "SELECT * FROM t WHERE x BETWEEN 10 AND 29 AND x NOT IN (11, 12) OR x IS NULL";
    assert_eq!(typed, client.estimate(sql).await.unwrap());
    assert_eq!(
        (typed.rows, typed.selectivity, typed.basis()),
        (18.0, 0.018, proto::Basis::Histogram)
    );
    assert_eq!(typed.versions[0].version.unwrap().to_string(), "1.0");
}

#[tokio::test]
async fn a_bad_query_fails_alone() {
    let daemon = loaded();
    let requests = vec![
        "SELECT * FROM nowhere".into(),
        filtered(apply(Operator::Less, [x()])).into(),
        proto::EstimateRequest::default(),
        "SELECT * FROM t WHERE x < 5".into(),
    ];
    let client = daemon.client().await;
    let batch = client
        .stub()
        .batch_estimate(proto::BatchEstimateRequest { requests: requests.clone() })
        .await;
    assert_eq!(batch.unwrap().into_inner().results.len(), 4);
    let outcomes = client.estimate_all(requests).await.unwrap();
    let outcomes: Vec<_> =
        outcomes.into_iter().map(|o| o.map(|e| e.rows).map_err(|e| e.to_string())).collect();
    let expected = [
        Err(r#"no table "nowhere"; declare it or load it first"#),
        Err("OPERATOR_LESS takes 2 operands, not 1"),
        Err("the query is not set"),
        Ok(5.0),
    ];
    assert_eq!(outcomes, expected.map(|outcome| outcome.map_err(String::from)));
}

#[tokio::test]
async fn a_failed_call_has_a_code_and_details() {
    let daemon = Daemon::start();
    let status = daemon
        .client()
        .await
        .stub()
        .estimate(proto::EstimateRequest::from("SELECT * FROM t"))
        .await
        .unwrap_err();
    assert_eq!(status.code(), Code::NotFound);
    assert_eq!(status.get_details_error_info().unwrap().domain, "histune");
}

#[tokio::test]
async fn a_retried_batch_counts_once_even_across_a_crash() {
    let mut daemon = loaded();
    let client = daemon.client().await;
    let reports =
        [5.0, f64::NAN, 5.0].map(|rows| proto::Report::new("SELECT * FROM t WHERE x < 5", rows));
    let batch = proto::FeedbackRequest {
        reports: reports.into(),
        id: Some(client.next_batch_id()),
        ..Default::default()
    };
    let change = proto::ChangeTableRequest {
        table: "t".into(),
        inserted: Some(ints(0..10)),
        deleted: None,
        id: Some(client.next_batch_id()),
    };
    for (fresh, again, inserted) in [(2, 0, 10), (0, 2, 0)] {
        let client = daemon.client().await;
        let acknowledged = client.stub().feedback(batch.clone()).await.unwrap().into_inner();
        assert_eq!((acknowledged.accepted, acknowledged.duplicates), (fresh, again));
        assert_eq!(acknowledged.rejections[0].index, 1);
        let changed =
            client.change(stream::iter([Ok::<_, histune::Error>(change.clone())])).await.unwrap();
        assert_eq!(changed.inserted, inserted);
        let table = client.table("t", Vec::new()).await.unwrap();
        assert_eq!((table.feedback_count, table.rows), (2, 1010.0));
        daemon.crash();
    }
}

#[tokio::test]
async fn an_acknowledged_batch_is_visible_while_its_stream_is_open() {
    let daemon = Daemon::start();
    daemon.write("t.json", BLIND);
    daemon.run(&["declare", "t.json"]);
    let client = daemon.client().await;
    let sql = "SELECT * FROM t WHERE x < 100";
    let batch = proto::FeedbackRequest {
        reports: vec![proto::Report::new(sql, 3000.0)],
        ..Default::default()
    };
    let open = stream::iter([batch]).chain(stream::pending());
    let mut acknowledgements = client.stub().stream_feedback(open).await.unwrap().into_inner();
    assert_eq!(acknowledgements.message().await.unwrap().unwrap().accepted, 1);
    let estimate = client.estimate(sql).await.unwrap();
    assert!(estimate.rows > 1900.0, "{estimate:?}");
    assert_eq!(estimate.versions[0].version.unwrap().to_string(), "1.1");
}

#[tokio::test]
async fn a_load_that_fails_or_breaks_off_changes_nothing() {
    let daemon = loaded();
    let client = daemon.client().await;
    let before = client.table("t", vec!["x".into()]).await.unwrap();
    let start = load_table_request::Start {
        table: "t".into(),
        columns: before.columns.clone(),
        ..Default::default()
    };

    let steps = [
        load_table_request::Step::Start(start.clone()),
        load_table_request::Step::Rows(ints(0..5)),
    ];
    let unfinished = stream::iter(steps.map(|step| proto::LoadTableRequest { step: Some(step) }));
    assert_eq!(
        client.stub().load_table(unfinished).await.unwrap_err().code(),
        Code::InvalidArgument
    );

    let mut malformed = ints(0..5);
    malformed.columns[0].null_rows = vec![9];
    let failed: histune::Result<_> =
        client.load(start, stream::iter([Ok(ints(0..5)), Ok(malformed)])).await;
    assert_eq!(failed.unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(client.table("t", vec!["x".into()]).await.unwrap(), before);
}

#[tokio::test]
async fn tables_are_listed_in_pages() {
    let daemon = loaded();
    daemon.run(&["load", "s", "t.csv"]);
    let mut stub = daemon.client().await.stub();
    let mut page_token = String::new();
    for name in ["s", "t"] {
        let page = stub
            .list_tables(proto::ListTablesRequest { page_size: 1, page_token })
            .await
            .unwrap()
            .into_inner();
        assert_eq!(page.tables[0].name, name);
        page_token = page.next_page_token;
    }
    assert_eq!(page_token, "");
}

#[tokio::test]
async fn health_and_reflection_know_the_service() {
    use tonic_health::pb::{
        HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
    };
    use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
    use tonic_reflection::pb::v1::{
        ServerReflectionRequest, server_reflection_request::MessageRequest,
    };

    let daemon = Daemon::start();
    let endpoint = tonic::transport::Endpoint::new(format!("http://{}", daemon.address)).unwrap();
    let channel = endpoint.connect().await.unwrap();
    let request = HealthCheckRequest { service: "histune.v1.Histune".into() };
    let health = HealthClient::new(channel.clone()).check(request).await.unwrap().into_inner();
    assert_eq!(health.status(), ServingStatus::Serving);

    let message_request = Some(MessageRequest::ListServices(String::new()));
    let requests = stream::iter([ServerReflectionRequest { host: String::new(), message_request }]);
    let mut replies = ServerReflectionClient::new(channel)
        .server_reflection_info(requests)
        .await
        .unwrap()
        .into_inner();
    assert!(format!("{:?}", replies.message().await.unwrap()).contains("histune.v1.Histune"));
}

#[tokio::test]
async fn typed_joins_and_operators_mean_the_same_as_their_sql() {
    use relation::Kind;
    let daemon = loaded();
    let client = daemon.client().await;
    let boxed = |kind| Some(Box::new(proto::Relation { kind: Some(kind) }));
    let small = || Some(Box::new(filtered(apply(Operator::Less, [x(), int(100)]))));
    let other = || boxed(Kind::Scan(relation::Scan { table: "t".into(), alias: "v".into() }));
    let partner = expression(expression::Kind::Column(expression::Column {
        name: "x".into(),
        table: "v".into(),
    }));
    let join = |kind: relation::join::Type| {
        let condition = Some(apply(Operator::Equal, [x(), partner.clone()]));
        Kind::Join(
            relation::Join { left: other(), right: small(), r#type: kind.into(), condition }.into(),
        )
    };
    let outputs = vec![relation::Output { value: Some(x()), name: String::new() }];
    let groups = Kind::Aggregate(
        relation::Aggregate { input: small(), keys: vec![x()], outputs, having: None }.into(),
    );
    let union = relation::SetOperation {
        left: small(),
        right: other(),
        r#type: relation::set_operation::Type::Union.into(),
        all: true,
    };
    for (kind, sql, rows) in [
        (
            join(relation::join::Type::Unspecified),
            "SELECT * FROM t v JOIN t u USING (x) WHERE x < 100",
            100.0,
        ),
        (
            join(relation::join::Type::Anti),
            "SELECT * FROM t v WHERE x NOT IN (SELECT x FROM t WHERE x < 100)",
            900.0,
        ),
        (groups, "SELECT x FROM t WHERE x < 100 GROUP BY x", 100.0),
        (
            Kind::SetOperation(union.into()),
            "SELECT * FROM t WHERE x < 100 UNION ALL SELECT * FROM t",
            1100.0,
        ),
    ] {
        let typed = client.estimate(proto::Relation { kind: Some(kind) }).await.unwrap();
        assert_eq!(
            (typed.rows.round(), client.estimate(sql).await.unwrap().rows.round()),
            (rows, rows),
            "{sql}"
        );
    }
}
