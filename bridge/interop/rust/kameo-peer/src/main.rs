//! A node on the published `kameo` crate, for the bridge's interop tests.
//!
//! `kameo-peer LISTEN [NAME [KEY_BYTE [OTHER_NODE]]]` registers a counter as NAME and prints its
//! own address. KEY_BYTE fixes the peer id; 0 takes a new one, as Kameo does by default.

use std::{error::Error, time::Duration};

use futures::StreamExt;
use kameo::{error::RemoteSendError, prelude::*, remote};
use libp2p::{Multiaddr, identity::Keypair, multiaddr::Protocol, swarm::SwarmEvent};
use serde::{Deserialize, Serialize};

#[derive(Actor, RemoteActor)]
#[remote_actor(id = "Counter")]
struct Counter(i64);

#[derive(Serialize, Deserialize)]
struct Add {
    amount: i64,
}

#[derive(Debug, Serialize, Deserialize)]
struct Overdrawn {
    count: i64,
}

#[remote_message("Add")]
impl Message<Add> for Counter {
    type Reply = Result<i64, Overdrawn>;

    async fn handle(&mut self, add: Add, _: &mut Context<Self, Self::Reply>) -> Self::Reply {
        if self.0 + add.amount < 0 {
            return Err(Overdrawn { count: self.0 });
        }
        self.0 += add.amount;
        Ok(self.0)
    }
}

/// One field of each kind that a conversion could spoil.
#[derive(Serialize, Deserialize, Reply)]
struct Echo {
    unsigned: u64,
    signed: i64,
    ratio: f64,
    data: serde_bytes::ByteBuf,
    note: Option<String>,
}

#[remote_message("Echo")]
impl Message<Echo> for Counter {
    type Reply = Echo;

    async fn handle(&mut self, echo: Echo, _: &mut Context<Self, Self::Reply>) -> Echo {
        echo
    }
}

#[derive(Serialize, Deserialize)]
struct Sleep {
    ms: u64,
}

#[remote_message("Sleep")]
impl Message<Sleep> for Counter {
    type Reply = ();

    async fn handle(&mut self, sleep: Sleep, _: &mut Context<Self, Self::Reply>) {
        tokio::time::sleep(Duration::from_millis(sleep.ms)).await
    }
}

#[derive(Serialize, Deserialize)]
struct Stop;

#[remote_message("Stop")]
impl Message<Stop> for Counter {
    type Reply = ();

    async fn handle(&mut self, _: Stop, context: &mut Context<Self, Self::Reply>) {
        context.stop()
    }
}

/// Names the types of the actor that the bridge registers as "files". None runs here.
#[derive(Actor, RemoteActor)]
#[remote_actor(id = "Files")]
struct Files;

#[derive(Serialize, Deserialize)]
struct ReadFile {
    path: String,
}

#[derive(Serialize, Deserialize)]
struct File {
    content: String,
}

#[derive(Debug, Serialize, Deserialize)]
struct CallError {
    code: String,
    message: String,
    retryable: bool,
}

#[remote_message("ReadFile")]
impl Message<ReadFile> for Files {
    type Reply = Result<File, CallError>;

    async fn handle(&mut self, _: ReadFile, _: &mut Context<Self, Self::Reply>) -> Self::Reply {
        unreachable!("the bridge answers for this actor")
    }
}

/// Makes the counter ask, or tell, the bridge's "files" actor.
#[derive(Serialize, Deserialize)]
struct Fetch {
    path: String,
    #[serde(default)]
    tell: bool,
}

#[remote_message("Fetch")]
impl Message<Fetch> for Counter {
    type Reply = Result<String, String>;

    async fn handle(&mut self, fetch: Fetch, _: &mut Context<Self, Self::Reply>) -> Self::Reply {
        let found = RemoteActorRef::<Files>::lookup("files").await;
        let files = found.map_err(|e| e.to_string())?.ok_or("no actor is named files")?;
        let read = ReadFile { path: fetch.path };
        if fetch.tell {
            files.tell(&read).send_ack().await.map_err(|e| e.to_string())?;
            return Ok("told".into());
        }
        match files.ask(&read).reply_timeout(Duration::from_secs(8)).send().await {
            Ok(file) => Ok(file.content),
            Err(RemoteSendError::HandlerError(error)) => Err(error.code),
            Err(other) => Err(format!("{other:?}")),
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let listen: Multiaddr = args.next().ok_or("give an address to listen on")?.parse()?;
    let name = args.next().unwrap_or("counter".into());
    let key = match args.next().map_or(Ok(0), |byte| byte.parse::<u8>())? {
        0 => Keypair::generate_ed25519(),
        byte => Keypair::ed25519_from_bytes([byte; 32])?,
    };

    let mut swarm = libp2p::SwarmBuilder::with_existing_identity(key)
        .with_tokio()
        .with_tcp(Default::default(), libp2p::noise::Config::new, libp2p::yamux::Config::default)?
        .with_behaviour(|key| remote::Behaviour::new(key.public().to_peer_id(), Default::default()))?
        .build();
    swarm.behaviour().init_global();
    if let Some(other) = args.next() {
        let mut address: Multiaddr = other.parse()?;
        let Some(Protocol::P2p(id)) = address.pop() else {
            return Err("OTHER_NODE must end in /p2p/ID".into());
        };
        swarm.add_peer_address(id, address);
    }
    swarm.listen_on(listen)?;
    let address = loop {
        if let SwarmEvent::NewListenAddr { address, .. } = swarm.select_next_some().await {
            break address.with(Protocol::P2p(*swarm.local_peer_id()));
        }
    };
    let network = tokio::spawn(swarm.for_each(async |_| ()));

    let counter = Counter::spawn(Counter(0));
    counter.register(name).await?;
    println!("{address}");
    Ok(network.await?)
}
