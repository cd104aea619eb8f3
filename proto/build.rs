//! Compiles the API's protos and the store's in Rust, so that building needs no protoc.

use std::path::PathBuf;

use prost::Message;

const STORE: &str = "src/store/format/v2";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    let has_server = std::env::var_os("CARGO_FEATURE_SERVER").is_some();
    println!("cargo::rerun-if-changed=proto");
    println!("cargo::rerun-if-changed={STORE}");

    let api = protox::compile(["histune/v1/histune.proto"], ["proto"])?;
    std::fs::write(out.join("descriptors.bin"), api.encode_to_vec())?;
    tonic_prost_build::configure().build_server(has_server).compile_fds(api)?;

    let store = protox::compile(["cluster.proto"], [STORE])?;
    std::fs::write(out.join("store.bin"), store.encode_to_vec())?;
    // A map in order gives the same bytes each time, and so the same name for a part.
    tonic_prost_build::Config::new().btree_map(["."]).compile_fds(store)?;
    Ok(())
}
