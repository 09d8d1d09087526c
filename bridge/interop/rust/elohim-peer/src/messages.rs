//! The messages of Elohim's three protocols. Field order is the wire format.

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub enum Shard {
    Get { hash: String },
    Have { hash: String },
    Push { hash: String, data: Vec<u8> },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum ShardReply {
    Data(Vec<u8>),
    Have(bool),
    PushAck,
    NotFound,
    Error(String),
}

/// elohim-storage's requests on the sync protocol.
#[derive(Debug, Serialize, Deserialize)]
pub enum Docs {
    GetHeads { app: String, doc: String },
    SyncChanges { app: String, doc: String, heads: Vec<String>, bloom: Option<Vec<u8>> },
    GetChanges { app: String, doc: String, hashes: Vec<String> },
    AnnounceChange { app: String, doc: String, hash: String, data: Option<Vec<u8>> },
    ListDocuments { app: String, prefix: Option<String>, offset: u32, limit: u32 },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum DocsReply {
    Heads { app: String, doc: String, heads: Vec<String>, count: u64 },
    Changes { app: String, doc: String, changes: Vec<Vec<u8>>, more: bool, heads: Vec<String> },
    RequestedChanges { app: String, doc: String, found: Vec<(String, Vec<u8>)>, missing: Vec<String> },
    ChangeAck { app: String, doc: String, new: bool },
    DocumentList { app: String, documents: Vec<Document>, total: u64, more: bool },
    Error { message: String },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Document {
    pub doc: String,
    pub kind: String,
    pub count: u64,
    pub modified: u64,
    pub heads: Vec<String>,
}

/// elohim-node's requests and replies on the sync protocol.
#[derive(Debug, Serialize, Deserialize)]
pub enum Feed {
    SyncRequest { since: u64, limit: Option<u32> },
    SyncResponse { events: Vec<Event>, more: bool },
    DocRequest { doc: String, heads: Vec<String> },
    DocResponse { doc: String, changes: Vec<Vec<u8>> },
    Announce { event: Event },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub position: u64,
    pub doc: String,
    pub hash: String,
    pub kind: Kind,
    pub time: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Kind {
    Local,
    New,
    Backfill,
    Outlier,
}
