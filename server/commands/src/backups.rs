//! `BACKUP`. The host does the work.

use jiff::Timestamp;
use keelkv_resp::ReplyWriter;

use crate::prelude::*;

const MOST_NAME_BYTES: usize = 128;
/// The newest are listed, and any other can be asked for by name.
const MOST_LISTED: usize = 1000;

pub fn commands() -> Vec<Command> {
    let member = |name, handler| command(name, -2, handler).flags(ADMIN | NOSCRIPT | STALE);
    let members = vec![
        member("backup|create", create)
            .help("[<name>]", "Send a snapshot to backup-url, unless there is a backup of that name already."),
        member("backup|list", list).flags(LOADING).help("[<name>]", "Describe the newest backups, or one."),
    ];
    vec![Command::container("backup", "backup|help", members)]
}

/// What commands ask of the part of the host that keeps data in a store. An error is a sentence with no code.
pub trait Backups {
    /// With no name, it is given one.
    fn order_backup(&mut self, name: Option<&str>) -> Result<BackupFacts, String>;

    /// Newest first.
    fn backups(&self) -> Box<dyn Iterator<Item = BackupFacts> + '_>;

    /// Call before a database is emptied.
    fn note_flush(&self);

    /// `None` without a store.
    fn backup_series(&self) -> Option<SeriesFacts>;
}

#[derive(Clone)]
pub struct BackupFacts {
    pub name: String,
    /// The moment that it holds, or until that is known, when it was asked for.
    pub time: Timestamp,
    pub state: BackupState,
}

#[derive(Clone)]
pub enum BackupState {
    Running { percent: u8 },
    Complete { finished_at: Timestamp, keys: u64, bytes: u64, location: String },
    Failed { cause: String },
}

#[derive(Default)]
pub struct SeriesFacts {
    pub location: String,
    /// In cluster mode, the one that all the rest is about.
    pub shard: Option<String>,
    /// Whether the store has been listed, or has failed to be.
    pub is_known: bool,
    /// The first and last moment of each span that can be restored, oldest first.
    pub windows: Vec<(Timestamp, Timestamp)>,
    pub is_continuous: bool,
    /// How far the stored log is behind, if this server ships it.
    pub lag_seconds: Option<f64>,
    pub error: Option<String>,
}

/// It becomes part of an object's name.
pub fn check_backup_name(word: &[u8]) -> Result<&str, &'static str> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-".contains(byte);
    let is_valid = word.len() <= MOST_NAME_BYTES
        && word.first().is_some_and(u8::is_ascii_alphanumeric)
        && word.iter().all(is_plain);
    let name = str::from_utf8(word).ok().filter(|_| is_valid);
    name.ok_or("a name has 1 to 128 letters, digits, '.', '_' or '-', and begins with a letter or a digit")
}

pub(crate) fn newest(host: &dyn Backups) -> Vec<BackupFacts> {
    host.backups().take(MOST_LISTED).collect()
}

fn optional_name<'a>(args: &mut Arguments<'a>) -> Outcome<Option<&'a str>> {
    match args.rest() {
        [] => Ok(None),
        [word] => check_backup_name(word).map(Some).map_err(|cause| error!("Invalid name: {cause}")),
        _ => Err(CommandError::SYNTAX),
    }
}

/// `BACKUP CREATE [name]`
fn create(call: &mut Call) -> Outcome {
    let backup = call.host.order_backup(optional_name(&mut call.args)?).map_err(|cause| error!("{cause}"))?;
    describe(call.reply, backup)
}

/// `BACKUP LIST [name]`
fn list(call: &mut Call) -> Outcome {
    let backups = match optional_name(&mut call.args)? {
        Some(name) => call.host.backups().find(|backup| backup.name == name).into_iter().collect(),
        None => newest(call.host),
    };
    call.reply.begin_array(backups.len());
    backups.into_iter().try_for_each(|backup| describe(call.reply, backup))
}

fn describe(reply: &mut ReplyWriter, BackupFacts { name, time, state }: BackupFacts) -> Outcome {
    let (state, details) = match state {
        BackupState::Running { percent } => ("running", vec![("percent", percent.to_string())]),
        BackupState::Failed { cause } => ("failed", vec![("error", cause)]),
        BackupState::Complete { finished_at, keys, bytes, location } => {
            let figures =
                [("finished-at", finished_at.to_string()), ("keys", keys.to_string()), ("bytes", bytes.to_string())];
            ("complete", figures.into_iter().chain([("location", location)]).collect())
        }
    };
    reply.send_map([vec![("name", name), ("state", state.to_owned()), ("time", time.to_string())], details].concat())
}
