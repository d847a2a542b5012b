//! A member's backups, and what it says of its store.

use jiff::Timestamp;
use redis::RedisResult;

use super::Link;
use super::reports::{Card, Fields};

#[derive(Clone, Debug, Default)]
pub struct StoreReport {
    pub url: String,
    pub error: Option<String>,
    /// Until then, what follows says nothing.
    pub is_listed: bool,
    pub oldest: Option<Timestamp>,
    /// The moment and name of the newest backup.
    pub newest: Option<(Timestamp, String)>,
    pub window: Option<(Timestamp, Timestamp)>,
    pub log_has_snapshot: bool,
    pub log_lag_seconds: f64,
}

impl StoreReport {
    pub(super) fn parse(info: &Fields) -> Option<Self> {
        let time = |name| Timestamp::from_second(info.value(name)?).ok();
        Some(Self {
            url: info.value("backup_location")?,
            error: info.value("backup_store_error"),
            is_listed: !info.text("backups_stored").is_empty(),
            oldest: time("backup_first_time"),
            newest: time("backup_last_time").zip(info.value("backup_last_name")),
            window: info.value("backup_window_from").zip(info.value("backup_window_to")),
            log_has_snapshot: info.text("backup_log_has_snapshot") == "1",
            log_lag_seconds: info.value("backup_log_lag_seconds").unwrap_or(0.0),
        })
    }
}

pub struct StoredBackup {
    pub name: String,
    pub state: StoredState,
}

pub enum StoredState {
    Running { percent: u8 },
    Complete { time: Timestamp, keys: i64, bytes: i64, location: String },
    Failed(String),
}

impl StoredBackup {
    /// It begins none if one of that name is running or complete.
    pub async fn create(link: &mut Link, name: &str) -> RedisResult<Self> {
        link.call(&["BACKUP", "CREATE", name]).await.map(|card| Self::parse(&card))
    }

    pub async fn find(link: &mut Link, name: &str) -> RedisResult<Option<Self>> {
        link.call(&["BACKUP", "LIST", name]).await.map(|cards: Vec<Card>| cards.first().map(Self::parse))
    }

    fn parse(card: &Card) -> Self {
        let card = Fields::of_card(card);
        let state = match card.text("state") {
            "complete" => StoredState::Complete {
                time: card.value("time").unwrap_or_default(),
                keys: card.value("keys").unwrap_or(0),
                bytes: card.value("bytes").unwrap_or(0),
                location: card.text("location").to_owned(),
            },
            "failed" => StoredState::Failed(card.text("error").to_owned()),
            _ => StoredState::Running { percent: card.value("percent").unwrap_or(0) },
        };
        Self { name: card.text("name").to_owned(), state }
    }
}
