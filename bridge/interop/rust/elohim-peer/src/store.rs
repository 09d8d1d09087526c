//! Just enough state to answer every request. Changes are opaque bytes, not Automerge's.

use std::collections::{BTreeMap, HashMap};

use sha2::{Digest, Sha256};

use crate::messages::*;

/// A fixed clock, so that captured frames stay the same.
const NOW: u64 = 1_770_000_000_000;
/// Small, so that a reader has to follow `more`.
const PAGE: usize = 2;

#[derive(Default)]
pub struct Store {
    shards: HashMap<String, Vec<u8>>,
    documents: BTreeMap<String, Vec<Vec<u8>>>,
    events: Vec<Event>,
}

fn digest(data: &[u8]) -> String {
    format!("{:x}", Sha256::digest(data))
}

impl Store {
    /// One document, "notes", with three changes and an event for each.
    pub fn new() -> Self {
        let mut store = Self::default();
        for (position, kind) in (1..).zip([Kind::Local, Kind::New, Kind::Backfill]) {
            let change = vec![position as u8, 200];
            let hash = digest(&change);
            store.events.push(Event { position, doc: "notes".into(), hash, kind, time: NOW });
            store.documents.entry("notes".into()).or_default().push(change);
        }
        store
    }

    fn changes_after(&self, doc: &str, heads: &[String]) -> Vec<Vec<u8>> {
        let all = self.documents.get(doc).map_or(&[][..], Vec::as_slice);
        let known = all.iter().rposition(|change| heads.contains(&digest(change)));
        all[known.map_or(0, |index| index + 1)..].to_vec()
    }

    fn heads(&self, doc: &str) -> Vec<String> {
        self.changes_after(doc, &[]).last().map(|change| digest(change)).into_iter().collect()
    }

    fn count(&self, doc: &str) -> u64 {
        self.documents.get(doc).map_or(0, |changes| changes.len() as u64)
    }

    pub fn shard(&mut self, request: Shard) -> ShardReply {
        match request {
            Shard::Get { hash } => self.shards.get(&hash).cloned().map_or(ShardReply::NotFound, ShardReply::Data),
            Shard::Have { hash } => ShardReply::Have(self.shards.contains_key(&hash)),
            Shard::Push { hash, data } if hash == format!("sha256-{}", digest(&data)) => {
                self.shards.insert(hash, data);
                ShardReply::PushAck
            }
            Shard::Push { .. } => ShardReply::Error("Hash mismatch".into()),
        }
    }

    pub fn docs(&mut self, request: Docs) -> DocsReply {
        match request {
            Docs::GetHeads { app, .. } if app != "elohim" => DocsReply::Error { message: format!("no app {app}") },
            Docs::GetHeads { app, doc } => DocsReply::Heads { app, heads: self.heads(&doc), count: self.count(&doc), doc },
            Docs::SyncChanges { app, doc, heads, .. } => {
                let changes = self.changes_after(&doc, &heads);
                DocsReply::Changes { app, changes, more: false, heads: self.heads(&doc), doc }
            }
            Docs::GetChanges { app, doc, .. } => {
                let found = self.changes_after(&doc, &[]).into_iter().map(|c| (digest(&c)[..16].into(), c)).collect();
                DocsReply::RequestedChanges { app, doc, found, missing: vec![] }
            }
            Docs::AnnounceChange { app, doc, data, .. } => {
                let new = data.is_some();
                self.documents.entry(doc.clone()).or_default().extend(data);
                DocsReply::ChangeAck { app, doc, new }
            }
            Docs::ListDocuments { app, prefix, offset, limit } => {
                let prefix = prefix.unwrap_or_default();
                let names: Vec<_> = self.documents.keys().filter(|doc| doc.starts_with(&prefix)).collect();
                let page = names.iter().skip(offset as usize).take(limit as usize);
                let documents = page.map(|doc| self.describe(doc)).collect();
                let total = names.len() as u64;
                DocsReply::DocumentList { app, documents, total, more: u64::from(offset) + u64::from(limit) < total }
            }
        }
    }

    fn describe(&self, doc: &str) -> Document {
        Document { doc: doc.into(), kind: "graph".into(), count: self.count(doc), modified: NOW, heads: self.heads(doc) }
    }

    pub fn feed(&mut self, request: Feed) -> Feed {
        match request {
            Feed::SyncRequest { since, .. } => {
                let rest = self.events.get(since as usize..).unwrap_or_default();
                Feed::SyncResponse { events: rest.iter().take(PAGE).cloned().collect(), more: rest.len() > PAGE }
            }
            Feed::DocRequest { doc, heads } => Feed::DocResponse { changes: self.changes_after(&doc, &heads), doc },
            other => {
                // Elohim drops an announcement. Keeping it lets a test add to the feed.
                if let Feed::Announce { event } = other {
                    self.events.push(Event { position: self.events.len() as u64 + 1, ..event });
                }
                Feed::SyncResponse { events: vec![], more: false }
            }
        }
    }
}
