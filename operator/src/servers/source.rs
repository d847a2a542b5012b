//! The Redis or Valkey that an instance is moving in from.

use std::collections::HashMap;

use redis::RedisResult;

use super::reports::Fields;
use super::{Access, Link, Upstream};
use crate::resource::FromRedis;

/// More than it can have, so it refuses every write with `-NOREPLICAS`, and goes on serving reads and its stream.
const UNREACHABLE_REPLICAS: &str = "1000000";

pub struct Source(Link);

pub struct SourceReport {
    pub is_replica: bool,
    pub is_sharded: bool,
    stream: String,
    offset: u64,
}

impl Source {
    pub async fn open(access: &Access, source: &FromRedis, password: Option<&str>) -> RedisResult<Self> {
        Link::open_foreign(access, source, password).await.map(Self)
    }

    pub async fn ask(&mut self) -> RedisResult<SourceReport> {
        let text: String = self.0.call(&["INFO"]).await?;
        let info = Fields::new(text.lines(), ':');
        Ok(SourceReport {
            is_replica: info.text("role") != "master",
            is_sharded: info.text("cluster_enabled") == "1",
            stream: info.text("master_replid").to_owned(),
            offset: info.value("master_repl_offset").unwrap_or(u64::MAX),
        })
    }

    /// Returns what `min-replicas-to-write` was, unless it refused writes already.
    pub async fn refuse_writes(&mut self) -> RedisResult<Option<String>> {
        let mut found: HashMap<String, String> = self.0.call(&["CONFIG", "GET", "min-replicas-*"]).await?;
        // At 0, the other has no effect. Old releases set one directive at a time.
        if found.get("min-replicas-max-lag").is_none_or(|seconds| seconds == "0") {
            self.0.call::<()>(&["CONFIG", "SET", "min-replicas-max-lag", "10"]).await?;
        }
        self.0.call::<()>(&["CONFIG", "SET", "min-replicas-to-write", UNREACHABLE_REPLICAS]).await?;
        Ok(found.remove("min-replicas-to-write").filter(|earlier| earlier != UNREACHABLE_REPLICAS))
    }
}

impl SourceReport {
    /// In bytes. `None` unless the member has its data, and is receiving its stream.
    pub fn lead_over(&self, member: &Upstream) -> Option<u64> {
        (member.is_up && member.has_all_data && member.stream == self.stream)
            .then(|| self.offset.saturating_sub(member.offset))
    }
}
