//! Calls whose requests were encoded beforehand, so that the load generator takes little of the machine.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;
use futures_util::{StreamExt, stream};
use prost::Message;
use prost::bytes::{Buf, BufMut, Bytes};
use tonic::client::Grpc;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Status};

use crate::client::Transport;

/// Sends bytes as they are, and passes over what comes back.
#[derive(Clone, Copy)]
struct Raw;

impl Codec for Raw {
    type Encode = Bytes;
    type Decode = ();
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, item: Bytes, buffer: &mut EncodeBuf) -> Result<(), Status> {
        buffer.put(item);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = ();
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf) -> Result<Option<()>, Status> {
        buffer.advance(buffer.remaining());
        Ok(Some(()))
    }
}

/// A method, and the requests that are sent to it in turn.
#[derive(Clone)]
pub struct Calls {
    channel: Grpc<Transport>,
    path: PathAndQuery,
    requests: Vec<Bytes>,
}

impl Calls {
    pub fn new(
        transport: &Transport,
        path: &'static str,
        requests: impl IntoIterator<Item = impl Message>,
    ) -> Self {
        let requests = requests.into_iter().map(|request| request.encode_to_vec().into()).collect();
        Self {
            channel: Grpc::new(transport.clone()),
            path: PathAndQuery::from_static(path),
            requests,
        }
    }

    async fn call(&self, turn: usize) -> Result<()> {
        let (mut channel, request) =
            (self.channel.clone(), self.requests[turn % self.requests.len()].clone());
        channel.ready().await?;
        channel
            .unary(Request::new(request), self.path.clone(), Raw)
            .await
            .map_err(crate::Error::from)?;
        Ok(())
    }

    /// The calls a second, with so many always under way.
    pub async fn rate(&self, at_once: usize, time: Duration) -> Result<f64> {
        let began = Instant::now();
        let caller = async |first: usize| {
            let mut calls = 0;
            while began.elapsed() < time {
                self.call(first + calls * at_once).await?;
                calls += 1;
            }
            anyhow::Ok(calls)
        };
        let calls: usize = try_join_all((0..at_once).map(caller)).await?.into_iter().sum();
        Ok(calls as f64 / began.elapsed().as_secs_f64())
    }

    /// The messages a second that one stream gets answered, when each request is sent so many times.
    pub async fn streamed_rate(&self, rounds: usize) -> Result<f64> {
        let (began, mut channel, mut answered) = (Instant::now(), self.channel.clone(), 0.0);
        let requests =
            stream::iter(self.requests.clone()).cycle().take(rounds * self.requests.len());
        channel.ready().await?;
        let answers = channel.streaming(Request::new(requests), self.path.clone(), Raw).await;
        let mut answers = answers.map_err(crate::Error::from)?.into_inner();
        while answers.message().await.map_err(crate::Error::from)?.is_some() {
            answered += 1.0;
        }
        Ok(answered / began.elapsed().as_secs_f64())
    }

    /// The median and the 99th percentile of a call's time in microseconds, at one call each `interval`.
    pub async fn latency(&self, interval: Duration, time: Duration) -> Result<[f64; 2]> {
        let (mut ticks, mut times) = (tokio::time::interval(interval), Vec::new());
        for turn in 0..time.div_duration_f64(interval).ceil() as usize {
            ticks.tick().await;
            let began = Instant::now();
            self.call(turn).await?;
            times.push(began.elapsed());
        }
        times.sort_unstable();
        Ok([50, 99].map(|percent| 1e6 * times[times.len() * percent / 100].as_secs_f64()))
    }
}
