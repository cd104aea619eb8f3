//! Tokens, TLS, and who can reach the daemon and its files.

use std::io::{Read, Write};
use std::sync::Arc;

use base64::Engine;
use histune::{Client, ConnectOptions, ErrorKind};
use prost::Message;
use tonic::Code;

use crate::harness::{ANY_PORTS, BLIND, Daemon, certificates, get, histune, refusal};

const TOKENS: &str = "HISTUNE_TOKENS=read:r-secret, feedback:f-secret, admin:a-secret";
const READ: [&str; 10] = [
    "Estimate",
    "BatchEstimate",
    "StreamEstimates",
    "EstimateSubplans",
    "Plan",
    "GetTable",
    "ListTables",
    "GetHistory",
    "GetCluster",
    "ListStatements",
];
const FEEDBACK: [&str; 3] = ["Feedback", "StreamFeedback", "ChangeTable"];

/// The status of a call with one empty message.
async fn call(daemon: &Daemon, path: &str, token: Option<&str>) -> Code {
    let channel = tonic::transport::Endpoint::from_shared(format!("http://{}", daemon.address));
    let mut grpc = tonic::client::Grpc::new(channel.unwrap().connect().await.unwrap());
    let mut request = tonic::Request::new(());
    if let Some(token) = token {
        request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    }
    grpc.ready().await.unwrap();
    let codec = tonic_prost::ProstCodec::<(), ()>::default();
    grpc.server_streaming(request, path.parse().unwrap(), codec)
        .await
        .map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test]
async fn every_rpc_and_route_needs_a_token_of_its_role() {
    let daemon =
        Daemon::start_in(tempfile::tempdir().unwrap(), &[TOKENS, "HISTUNE_LOG=trace,sled=off"]);
    let descriptors = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
    let files = prost_types::FileDescriptorSet::decode(&descriptors[..]).unwrap().file;
    let methods = files.iter().flat_map(|file| &file.service).flat_map(|service| &service.method);
    let role = |name| {
        if READ.contains(&name) {
            0
        } else if FEEDBACK.contains(&name) {
            1
        } else {
            2
        }
    };
    let mut paths: Vec<_> = methods
        .map(|rpc| (format!("/histune.v1.Histune/{}", rpc.name()), role(rpc.name())))
        .collect();
    assert!(paths.len() > READ.len() + FEEDBACK.len());
    paths.extend(["v1", "v1alpha"].map(|version| {
        (format!("/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"), 0)
    }));
    for (path, needed) in paths {
        for token in [None, Some("wrong"), Some("a-secre")] {
            assert_eq!(call(&daemon, &path, token).await, Code::Unauthenticated, "{path}");
        }
        for (role, token) in ["r-secret", "f-secret", "a-secret"].into_iter().enumerate() {
            let code = call(&daemon, &path, Some(token)).await;
            assert!(
                code != Code::Unauthenticated
                    && (code == Code::PermissionDenied) == (role < needed),
                "{path}: {code}"
            );
        }
    }
    assert_eq!(call(&daemon, "/grpc.health.v1.Health/Check", None).await, Code::Ok);

    daemon.write("t.json", BLIND);
    daemon.write("token", "a-secret\n");
    assert!(refusal(daemon.attempt(&["declare", "t.json"])).contains("needs a token"));
    daemon.run(&["declare", "t.json", "--token-file", "token"]);
    let basic = |password| {
        format!(
            "Authorization: Basic {}\r\n",
            base64::engine::general_purpose::STANDARD.encode(format!("any:{password}"))
        )
    };
    for path in ["/", "/tables/t", "/joins", "/statements", "/metrics"] {
        for (headers, status) in [
            ("", 401),
            (&basic("wrong"), 401),
            (&basic("r-secret"), 200),
            ("Authorization: Bearer r-secret\r\n", 200),
        ] {
            assert!(
                get(&daemon.http, path, headers).starts_with(&format!("HTTP/1.0 {status}")),
                "{path} {headers}"
            );
        }
    }
    assert!(get(&daemon.http, "/healthz", "").starts_with("HTTP/1.0 200"));
    assert!(!daemon.log().contains("secret"));
}

#[test]
fn a_foreign_host_and_an_unguarded_address_are_refused() {
    let daemon = Daemon::start();
    for (host, status) in [
        ("example.test", 403),
        ("localhost.example.test:1", 403),
        ("localhost:1", 200),
        ("[::1]", 200),
    ] {
        assert!(
            get(&daemon.http, "/", &format!("Host: {host}\r\n"))
                .starts_with(&format!("HTTP/1.0 {status}")),
            "{host}"
        );
    }
    let serve = |options: &[&str], tokens| {
        refusal(
            histune(daemon.folder.path())
                .env("HISTUNE_TOKENS", tokens)
                .arg("serve")
                .args(options)
                .output()
                .unwrap(),
        )
    };
    assert!(serve(&["--listen", "0.0.0.0:0"], "read:hush").contains("--allow-insecure"));
    assert!(serve(&["--token-file", "tokens"], "read:hush").contains("call a daemon"));
    assert!(serve(&ANY_PORTS, "").contains("holds no token"));
    assert_eq!(
        serve(&ANY_PORTS, "read:a,hush"),
        "error: HISTUNE_TOKENS: an entry on line 1 is not read:TOKEN, feedback:TOKEN or admin:TOKEN\n"
    );
}

#[tokio::test]
async fn mutual_tls_lets_in_only_the_clients_of_its_authority() {
    let (folder, [ca, chain, key], [_, other_chain, other_key]) =
        (tempfile::tempdir().unwrap(), certificates(), certificates());
    for (name, pem) in [("ca", &ca), ("chain", &chain), ("key", &key)] {
        std::fs::write(folder.path().join(name), pem).unwrap();
    }
    let daemon = Daemon::start_in(
        folder,
        &["--tls-cert", "chain", "--tls-key", "key", "--tls-client-ca", "ca"],
    );
    daemon.run(&["status", "--server-ca", "ca", "--client-cert", "chain", "--client-key", "key"]);
    for (ca, identity) in
        [(None, None), (Some(&ca), None), (Some(&ca), Some((other_chain, other_key)))]
    {
        let mut options = ConnectOptions::default();
        (options.ca, options.identity) =
            (ca.cloned().map(Into::into), identity.map(|(chain, key)| (chain.into(), key.into())));
        let tables =
            async { Client::connect_with(&daemon.address, &options).await?.tables().await };
        assert_eq!(tables.await.unwrap_err().kind(), ErrorKind::Unavailable);
    }

    let plain = Daemon::start();
    for (address, cause) in [
        (plain.http.clone(), "does not speak gRPC"),
        (format!("https://{}", daemon.http), "does not speak gRPC"),
        (format!("https://{}", plain.address), "does not speak TLS"),
    ] {
        let ca = if address.starts_with("https") { &["--server-ca", "ca"][..] } else { &[] };
        let refused = refusal(daemon.attempt(&[&["status", "--server", &address], ca].concat()));
        assert!(refused.contains(cause), "{refused}");
    }
    assert!(!get(&daemon.http, "/healthz", "").contains("ok"));
    let mut roots = rustls::RootCertStore::empty();
    roots.add(rustls::pki_types::pem::PemObject::from_pem_slice(ca.as_bytes()).unwrap()).unwrap();
    #[allow(deprecated)]
    let tls = rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    let session =
        rustls::ClientConnection::new(Arc::new(tls), "127.0.0.1".try_into().unwrap()).unwrap();
    let (mut stream, mut page) = (
        rustls::StreamOwned::new(session, std::net::TcpStream::connect(&daemon.http).unwrap()),
        String::new(),
    );
    stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).ok();
    assert!(page.ends_with("ok\n"), "{page}");
}

#[cfg(unix)]
#[test]
fn the_store_is_private_and_no_value_reaches_a_log_or_a_metric() {
    use std::os::unix::fs::PermissionsExt;
    let mut daemon =
        Daemon::start_in(tempfile::tempdir().unwrap(), &["HISTUNE_LOG=debug", "--socket", "s"]);
    daemon.write("t.csv", "name,card\nhushed,4111\nquiet,5500\n");
    assert!(
        !daemon
            .run(&["load", "t", "t.csv", "--exclude", "card", "--server", "unix:s"])
            .contains("card")
    );
    daemon.run(&[
        "feedback",
        "SELECT * FROM t WHERE name = 'hushed' AND mystery(name, 'hushed')",
        "1",
    ]);
    refusal(daemon.attempt(&["estimate", "SELECT * FROM hushed WHERE 1 = 'hushed'"]));
    daemon.run(&["tune"]);
    assert!(!(daemon.metrics() + &daemon.log()).contains("hushed"));
    // The socket that a killed daemon leaves does not stop the next.
    daemon.crash();
    daemon.run(&["status", "--server", "unix:s"]);
    assert_eq!(
        daemon.folder.path().join("histune-data").metadata().unwrap().permissions().mode() & 0o777,
        0o700
    );
}
