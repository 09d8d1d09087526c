//! The three ways in which alkcall can reach a head. The crate has no login of
//! its own for a byte stream, so each begins with alknet's auth frame.

use std::net::SocketAddr;
use std::sync::Arc;

use alkcall::channels::client::{ChannelClient, ServingConfig};
use alkcall::client::CallClient;
use alkcall::core::auth::{Identity, NoopIdentityProvider};
use alkcall::core::{BiStream, BidiStreamSource, Connection, StreamError};
use alkcall::protocol::connection::{split_single_stream, CallConnection};
use alkcall::protocol::dispatch::Dispatcher;
use alkcall::protocol::wire::{EventEnvelope, FrameFramedWriter};
use alkcall::registry::registration::OperationRegistry;
use quinn::rustls;
use tokio::net::TcpStream;

use crate::{worker, Result};

const ALPN: &[u8] = b"alk/call";

fn login(token: &str) -> EventEnvelope {
    EventEnvelope::new("auth", "", token.into())
}

/// The crate checks scopes against the connection, not against the forwarded
/// caller, so the head must hold whatever the operations require.
fn trusted(connection: Connection) -> Result<Connection> {
    connection.set_identity(Identity { id: "head".into(), scopes: vec![worker::SCOPE.into()], resources: Default::default() })?;
    Ok(connection)
}

/// Plain frames, both ways on one TCP connection.
pub async fn frames(address: &str, token: &str, registry: Arc<OperationRegistry>) -> Result<Arc<CallConnection>> {
    let connection = trusted(Connection::from_bidi(TcpStream::connect(address).await?, ALPN.into(), None))?;
    let (writer, reader) = split_single_stream(connection.accept_bi().await?);
    writer.write_frame(&login(token)).await?;
    let head = Arc::new(CallConnection::new_single_stream(connection, writer.clone()));
    let dispatcher = Dispatcher::new(registry, Arc::new(NoopIdentityProvider));
    tokio::spawn(dispatcher.serve_single_stream(head.clone(), reader, writer));
    Ok(head)
}

/// The crate's channels layer, with calls on channel 0.
pub async fn channels(address: &str, token: &str, registry: Arc<OperationRegistry>) -> Result<Arc<CallConnection>> {
    let connection = trusted(Connection::from_bidi(TcpStream::connect(address).await?, b"alk/channels".into(), None))?;
    let serving = ServingConfig { registry, ..Default::default() };
    let client = ChannelClient::from_connection_with_serving(connection, Some(serving)).await?;
    let head = client.take_call_connection().await.ok_or("channel 0 is gone")?;
    let writer = head.single_stream_writer().ok_or("channel 0 has no writer")?;
    writer.write_frame(&login(token)).await?;
    Ok(head)
}

/// A QUIC stream for each call, in both directions.
pub async fn quic(address: &str, token: &str, registry: Arc<OperationRegistry>) -> Result<Arc<CallConnection>> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(std::fs::read(std::env::var("ALKNET_CERTIFICATE")?)?.into())?;
    #[allow(deprecated)] // ring builds without cmake
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let mut tls = tls.with_root_certificates(roots).with_no_client_auth();
    tls.alpn_protocols = vec![ALPN.into()];
    let config = quinn::ClientConfig::new(Arc::new(quinn::crypto::rustls::QuicClientConfig::try_from(tls)?));
    let endpoint = quinn::Endpoint::client("127.0.0.1:0".parse()?)?;
    let quic = endpoint.connect_with(config, address.parse()?, "localhost")?.await?;

    let connection = trusted(Connection::from_source(Quic(quic), ALPN.into()))?;
    FrameFramedWriter::new(connection.open_bi().await?).write_frame(&login(token)).await?;
    let client = CallClient::new(registry, Arc::new(NoopIdentityProvider));
    Ok(Arc::new(client.spawn_dispatch(connection)))
}

struct Quic(quinn::Connection);

#[async_trait::async_trait]
impl BidiStreamSource for Quic {
    async fn accept_bi(&self) -> std::result::Result<BiStream, StreamError> {
        let (send, receive) = self.0.accept_bi().await.map_err(|_| StreamError::ConnectionClosed)?;
        Ok(BiStream::from_joined(receive, send))
    }

    async fn open_bi(&self) -> std::result::Result<BiStream, StreamError> {
        let (send, receive) = self.0.open_bi().await.map_err(|_| StreamError::ConnectionClosed)?;
        Ok(BiStream::from_joined(receive, send))
    }

    fn remote_addr(&self) -> Option<SocketAddr> {
        Some(self.0.remote_address())
    }

    fn close(&self, code: u32, reason: &str) {
        self.0.close(code.into(), reason.as_bytes());
    }
}
