//! Serves the service "text" as the node "rust".

use std::sync::Arc;

use alkcall::channels::manager::ChannelManager;
use alkcall::channels::mux::MuxRunner;
use alkcall::channels::operations::{ChannelCore, OpenHandler};
use alkcall::channels::policy::default_policy;
use alkcall::core::auth::AuthContext;
use alkcall::core::Capabilities;
use alkcall::protocol::connection::CallConnection;
use alkcall::protocol::wire::{CallError, ResponseEnvelope};
use alkcall::registry::discovery::install_bootstrap_discovery;
use alkcall::registry::op_register::announce_op;
use alkcall::registry::registration::{
    make_handler, make_sink_handler, make_streaming_handler, HandlerKind, HandlerRegistration, OperationProvenance,
    OperationRegistry, PublishStream,
};
use alkcall::registry::spec::{AccessControl, ChannelOpenSpec, OperationSpec, OperationType, Visibility};
use futures::StreamExt;
use serde_json::{json, Value};

use crate::Result;

pub const SCOPE: &str = "text:use";

fn specs() -> [OperationSpec; 3] {
    let input = json!({"type": "object", "properties": {"text": {"type": "string"}}, "required": ["text"]});
    let access = AccessControl { required_scopes: vec![SCOPE.into()], ..Default::default() };
    let spec =
        |name, kind| OperationSpec::new(name, kind, Visibility::External, input.clone(), json!({}), vec![], access.clone(), None);
    [
        spec("text/join", OperationType::Pub).with_publish_schema(json!({"type": "string"})),
        spec("text/shout", OperationType::Query),
        spec("text/letters", OperationType::Sub),
    ]
}

fn text(input: &Value) -> &str {
    input["text"].as_str().unwrap_or_default()
}

fn local(spec: OperationSpec, handler: HandlerKind) -> HandlerRegistration {
    HandlerRegistration::new(spec, handler, OperationProvenance::Local, None, None, Capabilities::new())
}

pub fn registry() -> Result<Arc<OperationRegistry>> {
    let shout = make_handler(|input, context| async move {
        if text(&input).is_empty() {
            return ResponseEnvelope::error(context.request_id, CallError::new("EMPTY", "nothing to shout", false));
        }
        let caller = context.forwarded_for.map(|identity| identity.id);
        ResponseEnvelope::ok(context.request_id, json!({"for": caller, "text": text(&input).to_uppercase()}))
    });
    let letters = make_streaming_handler(|input, context| {
        let items = text(&input).chars().map(|letter| ResponseEnvelope::ok(context.request_id.clone(), json!(letter)));
        futures::stream::iter(items.collect::<Vec<_>>())
    });
    let join = make_sink_handler(|input, context, items| async move {
        match join(text(&input), items).await {
            Ok(joined) => ResponseEnvelope::ok(context.request_id, json!(joined)),
            Err(error) => ResponseEnvelope::error(context.request_id, error),
        }
    });

    let registry = Arc::new(OperationRegistry::new());
    let handlers = [HandlerKind::Sink(join), HandlerKind::Once(shout.clone()), HandlerKind::Stream(letters)];
    for (spec, handler) in specs().into_iter().zip(handlers) {
        registry.register(local(spec, handler))?;
    }
    // A head cannot serve these two, and says so in its warnings.
    let spec = OperationSpec { name: "text/very/loud".into(), ..specs()[1].clone() };
    registry.register(local(spec, HandlerKind::Once(shout)))?;
    offer_channel(&registry)?;
    let spec = OperationSpec { name: "text/forever".into(), ..specs()[2].clone() };
    registry.register(local(spec, HandlerKind::Stream(make_streaming_handler(|_, context| forever(context.request_id)))))?;
    install_bootstrap_discovery(&registry)?;
    Ok(registry)
}

/// The channel leads nowhere, since it is only there to be listed.
fn offer_channel(registry: &OperationRegistry) -> Result<()> {
    let (mux, _) = MuxRunner::new(Box::new(tokio::io::sink()));
    let channels = ChannelCore::new(ChannelManager::with_defaults(mux, None), default_policy());
    let spec = OperationSpec { name: "text/channel".into(), ..specs()[2].clone() };
    let spec = spec.with_channel_open(ChannelOpenSpec::new("alk/text"));
    let open: OpenHandler = Arc::new(|_, _, _, _| tokio::spawn(async {}));
    Ok(channels.register_openable(spec, open, registry, AuthContext::anonymous(b"alk/call"))?)
}

/// Says when the handler that holds it has stopped, for whatever reason.
struct Farewell(String);

impl Drop for Farewell {
    fn drop(&mut self) {
        println!("stopped");
    }
}

/// Says what it is given, and whether that looked complete.
async fn join(separator: &str, mut items: PublishStream) -> std::result::Result<String, CallError> {
    let _farewell = Farewell(String::new());
    let mut words = Vec::new();
    while let Some(item) = items.next().await {
        let item = item?;
        println!("item {item}");
        words.push(item.as_str().unwrap_or_default().to_owned());
    }
    println!("complete");
    Ok(words.join(separator))
}

/// Yields until it is dropped.
fn forever(request_id: String) -> impl futures::Stream<Item = ResponseEnvelope> {
    futures::stream::unfold(Farewell(request_id), |call| async move {
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        Some((ResponseEnvelope::ok(call.0.clone(), json!("again")), call))
    })
}

/// alknet's way: name the node, and let the head read its discovery.
pub async fn register(head: &CallConnection) -> Result<()> {
    accepted(head.call("head/services/register", json!({"node": "rust"})).await)
}

/// alkcall's way: op/register, once for each operation.
pub async fn announce(head: &CallConnection) -> Result<()> {
    for spec in specs() {
        accepted(announce_op(head, spec, false).await)?;
    }
    Ok(())
}

fn accepted(response: ResponseEnvelope) -> Result<()> {
    let answer = response.result.map_err(|error| format!("{}: {}", error.code, error.message))?;
    for warning in answer["warnings"].as_array().into_iter().flatten() {
        println!("warning {warning}");
    }
    Ok(())
}
