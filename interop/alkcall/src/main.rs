//! A caller and a worker built on the alkcall crate, for the interop tests.
//!
//!     ALKNET_TOKEN=alk_… alkcall-peer frames|channels|quic HOST:PORT call|register|announce
//!
//! QUIC trusts the certificate in the DER file that ALKNET_CERTIFICATE names.

mod caller;
mod connect;
mod worker;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let [_, transport, address, role] = args.as_slice() else {
        return Err("usage: alkcall-peer frames|channels|quic HOST:PORT call|register|announce".into());
    };
    let token = std::env::var("ALKNET_TOKEN")?;
    let registry = worker::registry()?;
    let head = match transport.as_str() {
        "frames" => connect::frames(address, &token, registry).await?,
        "channels" => connect::channels(address, &token, registry).await?,
        "quic" => connect::quic(address, &token, registry).await?,
        other => return Err(format!("unknown transport {other}").into()),
    };
    match role.as_str() {
        "call" => return caller::run(&head).await,
        "register" => worker::register(&head).await?,
        "announce" => worker::announce(&head).await?,
        other => return Err(format!("unknown role {other}").into()),
    }
    println!("serving");
    std::future::pending().await
}
