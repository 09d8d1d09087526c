//! A stand-in for Elohim on the real `libp2p` and `rmp-serde` crates. It holds none of Elohim's code.
//!
//! `elohim-peer LISTEN storage|node` prints its address. As "storage" it asks each new peer for its
//! documents, as elohim-storage does, and prints how many came.

mod messages;
mod store;

use std::{error::Error, io, marker::PhantomData};

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, StreamExt};
use libp2p::{
    StreamProtocol,
    request_response::{self, Event, Message, ProtocolSupport},
    swarm::{NetworkBehaviour, SwarmEvent},
};
use serde::{Serialize, de::DeserializeOwned};

use messages::{Docs, DocsReply, Feed, Shard, ShardReply};

/// A big-endian u32 length, then positional MessagePack.
struct Framed<Request, Reply>(PhantomData<fn(Request, Reply)>);

impl<Request, Reply> Clone for Framed<Request, Reply> {
    fn clone(&self) -> Self {
        Self(PhantomData)
    }
}

async fn read<M: DeserializeOwned>(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<M> {
    let mut length = [0; 4];
    stream.read_exact(&mut length).await?;
    let mut body = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut body).await?;
    rmp_serde::from_slice(&body).map_err(io::Error::other)
}

async fn write(stream: &mut (impl AsyncWrite + Unpin), message: impl Serialize) -> io::Result<()> {
    let body = rmp_serde::to_vec(&message).map_err(io::Error::other)?;
    stream.write_all(&(body.len() as u32).to_be_bytes()).await?;
    stream.write_all(&body).await
}

#[async_trait::async_trait]
impl<Request, Reply> request_response::Codec for Framed<Request, Reply>
where
    Request: Serialize + DeserializeOwned + Send,
    Reply: Serialize + DeserializeOwned + Send,
{
    type Protocol = StreamProtocol;
    type Request = Request;
    type Response = Reply;

    async fn read_request<S: AsyncRead + Unpin + Send>(&mut self, _: &StreamProtocol, s: &mut S) -> io::Result<Request> {
        read(s).await
    }

    async fn read_response<S: AsyncRead + Unpin + Send>(&mut self, _: &StreamProtocol, s: &mut S) -> io::Result<Reply> {
        read(s).await
    }

    async fn write_request<S: AsyncWrite + Unpin + Send>(&mut self, _: &StreamProtocol, s: &mut S, m: Request) -> io::Result<()> {
        write(s, m).await
    }

    async fn write_response<S: AsyncWrite + Unpin + Send>(&mut self, _: &StreamProtocol, s: &mut S, m: Reply) -> io::Result<()> {
        write(s, m).await
    }
}

type Exchange<Request, Reply> = request_response::Behaviour<Framed<Request, Reply>>;

fn exchange<Request, Reply>(protocol: &'static str, enabled: bool) -> Exchange<Request, Reply>
where
    Request: Serialize + DeserializeOwned + Send + 'static,
    Reply: Serialize + DeserializeOwned + Send + 'static,
{
    let protocols = enabled.then_some((StreamProtocol::new(protocol), ProtocolSupport::Full));
    let config = request_response::Config::default().with_request_timeout(std::time::Duration::from_secs(30));
    Exchange::with_codec(Framed(PhantomData), protocols, config)
}

#[derive(NetworkBehaviour)]
struct Peer {
    shard: Exchange<Shard, ShardReply>,
    docs: Exchange<Docs, DocsReply>,
    feed: Exchange<Feed, Feed>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let (listen, storage) = match &args[..] {
        [listen, program] if program == "storage" || program == "node" => (listen, program == "storage"),
        _ => return Err("usage: elohim-peer LISTEN storage|node".into()),
    };
    let mut swarm = libp2p::SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(Default::default(), libp2p::noise::Config::new, libp2p::yamux::Config::default)?
        .with_behaviour(|_| Peer {
            shard: exchange("/elohim/shard/1.0.0", storage),
            docs: exchange("/elohim/sync/1.0.0", storage),
            feed: exchange("/elohim/sync/1.0.0", !storage),
        })?
        .build();
    swarm.listen_on(listen.parse()?)?;

    let id = *swarm.local_peer_id();
    let mut store = store::Store::new();
    loop {
        let event = swarm.select_next_some().await;
        let peer = swarm.behaviour_mut();
        // A failed send_response means that the asker has gone.
        match event {
            SwarmEvent::NewListenAddr { address, .. } => println!("{address}/p2p/{id}"),
            SwarmEvent::ConnectionEstablished { peer_id, .. } if storage => {
                let list = Docs::ListDocuments { app: "elohim".into(), prefix: None, offset: 0, limit: 1000 };
                peer.docs.send_request(&peer_id, list);
            }
            SwarmEvent::Behaviour(PeerEvent::Shard(Event::Message {
                message: Message::Request { request, channel, .. },
                ..
            })) => {
                _ = peer.shard.send_response(channel, store.shard(request));
            }
            SwarmEvent::Behaviour(PeerEvent::Feed(Event::Message {
                message: Message::Request { request, channel, .. }, ..
            })) => {
                _ = peer.feed.send_response(channel, store.feed(request));
            }
            SwarmEvent::Behaviour(PeerEvent::Docs(Event::Message { message, .. })) => match message {
                Message::Request { request, channel, .. } => _ = peer.docs.send_response(channel, store.docs(request)),
                Message::Response { response: DocsReply::DocumentList { total, .. }, .. } => {
                    println!("the peer lists {total} documents")
                }
                Message::Response { .. } => {}
            },
            _ => {}
        }
    }
}
