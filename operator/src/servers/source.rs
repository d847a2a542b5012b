//! The Redis or Valkey that an instance is moving in from.

use redis::RedisResult;

use super::reports::Fields;
use super::{Access, Link, Upstream};
use crate::resource::FromRedis;

/// More than it can have, so it refuses every write with `-NOREPLICAS`, and goes on serving reads and its stream.
const UNREACHABLE_REPLICAS: u32 = 1_000_000;

pub struct Source(Link);

#[derive(Clone, Debug, Default)]
pub struct SourceReport {
    pub is_replica: bool,
    pub is_sharded: bool,
    pub has_keys: bool,
    pub stream: String,
    pub offset: u64,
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
            has_keys: info.has_keys(),
            stream: info.text("master_replid").to_owned(),
            offset: info.value("master_repl_offset").unwrap_or(u64::MAX),
        })
    }

    pub async fn required_replicas(&mut self) -> RedisResult<u32> {
        self.0.call(&["CONFIG", "GET", "min-replicas-to-write"]).await.map(|(_, count): (String, _)| count)
    }

    pub async fn require_replicas(&mut self, count: u32) -> RedisResult<()> {
        self.0.call(&["CONFIG", "SET", "min-replicas-to-write", &count.to_string()]).await
    }

    /// Returns false if it did so already.
    pub async fn refuse_writes(&mut self) -> RedisResult<bool> {
        let (_, lag_seconds): (String, u32) = self.0.call(&["CONFIG", "GET", "min-replicas-max-lag"]).await?;
        // At 0, the other has no effect.
        if lag_seconds == 0 {
            self.0.call::<()>(&["CONFIG", "SET", "min-replicas-max-lag", "10"]).await?;
        }
        let earlier = self.required_replicas().await?;
        self.require_replicas(UNREACHABLE_REPLICAS).await.map(|()| earlier != UNREACHABLE_REPLICAS)
    }
}

impl SourceReport {
    /// In bytes. `None` unless the member has its data, and is receiving its stream.
    pub fn lead_over(&self, member: &Upstream) -> Option<u64> {
        (member.is_up && member.has_all_data && member.stream == self.stream)
            .then(|| self.offset.saturating_sub(member.offset))
    }
}
