//! Serves the service "text" as the node "rust".

use std::sync::Arc;

use alkcall::core::Capabilities;
use alkcall::protocol::connection::CallConnection;
use alkcall::protocol::wire::{CallError, ResponseEnvelope};
use alkcall::registry::discovery::install_bootstrap_discovery;
use alkcall::registry::op_register::announce_op;
use alkcall::registry::registration::{
    make_handler, make_sink_handler, make_streaming_handler, HandlerKind, HandlerRegistration, OperationProvenance,
    OperationRegistry,
};
use alkcall::registry::spec::{AccessControl, OperationSpec, OperationType, Visibility};
use serde_json::{json, Value};

use crate::Result;

pub const SCOPE: &str = "text:use";

fn specs() -> [OperationSpec; 2] {
    let input = json!({"type": "object", "properties": {"text": {"type": "string"}}, "required": ["text"]});
    let access = AccessControl { required_scopes: vec![SCOPE.into()], ..Default::default() };
    [("text/shout", OperationType::Query), ("text/letters", OperationType::Sub)].map(|(name, kind)| {
        OperationSpec::new(name, kind, Visibility::External, input.clone(), json!({}), vec![], access.clone(), None)
    })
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

    let registry = Arc::new(OperationRegistry::new());
    for (spec, handler) in specs().into_iter().zip([HandlerKind::Once(shout), HandlerKind::Stream(letters)]) {
        registry.register(local(spec, handler))?;
    }
    // A head leaves this one out, since its input is a stream.
    let swallow = make_sink_handler(|_, context, _| async move { ResponseEnvelope::ok(context.request_id, json!({})) });
    let spec = OperationSpec { name: "text/swallow".into(), op_type: OperationType::Pub, ..specs()[0].clone() };
    registry.register(local(spec, HandlerKind::Sink(swallow)))?;
    let spec = OperationSpec { name: "text/forever".into(), ..specs()[1].clone() };
    registry.register(local(spec, HandlerKind::Stream(make_streaming_handler(|_, context| forever(context.request_id)))))?;
    install_bootstrap_discovery(&registry)?;
    Ok(registry)
}

/// Yields until it is dropped, and then says so.
fn forever(request_id: String) -> impl futures::Stream<Item = ResponseEnvelope> {
    struct Farewell(String);
    impl Drop for Farewell {
        fn drop(&mut self) {
            println!("stopped");
        }
    }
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
    response.result.map(drop).map_err(|error| format!("{}: {}", error.code, error.message).into())
}
