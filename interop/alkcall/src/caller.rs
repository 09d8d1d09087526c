//! Uses the node "go" through the head, and prints what it saw as one JSON object.

use std::sync::Arc;

use alkcall::client::{from_call, FromCallConfig};
use alkcall::core::auth::NoopIdentityProvider;
use alkcall::protocol::connection::CallConnection;
use alkcall::protocol::dispatch::Dispatcher;
use alkcall::protocol::wire::ResponseEnvelope;
use alkcall::registry::registration::OperationRegistry;
use futures::StreamExt;
use serde_json::{json, Map, Value};

use crate::Result;

pub async fn run(head: &Arc<CallConnection>) -> Result<()> {
    let counted = head.subscribe("go/demo/count", json!({"to": 3})).await;
    let counted: Vec<Value> = counted.map(outcome).collect().await;
    let report = json!({
        "subscribe": counted,
        "call": outcome(head.call("go/demo/add", json!({"a": 9007199254740992_i64, "b": 1})).await),
        "invalid": outcome(head.call("/go/demo/add", json!({"a": "one"})).await),
        "missing": outcome(head.call("/go/demo/missing", json!({})).await),
        "publish": publish(head, [json!(1), json!(9007199254740992_i64)]).await,
        "published wrongly": publish(head, [json!(1), json!("two")]).await,
        "abort": abort(head).await?,
        "import": import(head).await?,
    });
    println!("{report}");
    Ok(())
}

fn outcome(response: ResponseEnvelope) -> Value {
    response.result.unwrap_or_else(|error| error.code.into())
}

async fn publish(head: &CallConnection, items: [Value; 2]) -> Value {
    outcome(head.publish("go/demo/sum", json!({}), Box::pin(futures::stream::iter(items))).await)
}

/// Aborts a subscription, then waits to hear that its handler has stopped.
async fn abort(head: &CallConnection) -> Result<Value> {
    let mut items = Box::pin(head.subscribe("go/demo/hold", json!({})).await);
    let first = items.next().await.ok_or("the subscription gave no item")?;
    head.abort(&first.request_id).await;
    Ok(outcome(head.call("go/demo/released", json!({})).await))
}

/// Imports the head's operations into a registry, and calls one of them through it.
async fn import(head: &Arc<CallConnection>) -> Result<Value> {
    let registry = Arc::new(OperationRegistry::new());
    let mut types = Map::new();
    for operation in from_call(head, FromCallConfig::new()).await? {
        if !operation.spec.name.starts_with("head/") {
            types.insert(operation.spec.name.clone(), format!("{:?}", operation.spec.op_type).into());
        }
        registry.register(operation)?;
    }
    let request = json!({"operationId": "go/demo/add", "input": {"a": 2, "b": 3}});
    let local = Dispatcher::new(registry, Arc::new(NoopIdentityProvider));
    Ok(json!({"types": types, "call": outcome(local.dispatch_requested(head, "local".into(), request).await)}))
}
