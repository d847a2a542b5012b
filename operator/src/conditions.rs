//! The conditions of a status.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};

const MOST_MESSAGE_BYTES: usize = 2048;

/// A condition's reason and message, if it is true or if it is false.
pub type Verdict = Result<(&'static str, String), (&'static str, String)>;

/// As Kubernetes stores it.
pub fn to_the_second(time: Timestamp) -> Time {
    Time(Timestamp::from_second(time.as_second()).unwrap_or_default())
}

pub fn condition(kind: &str, verdict: Verdict, generation: Option<i64>, old: &[Condition]) -> Condition {
    let status = if verdict.is_ok() { "True" } else { "False" }.to_owned();
    let (Ok((reason, message)) | Err((reason, message))) = verdict;
    let unchanged = old.iter().find(|old| old.type_ == kind && old.status == status);
    Condition {
        type_: kind.to_owned(),
        last_transition_time: unchanged.map_or(to_the_second(Timestamp::now()), |old| old.last_transition_time.clone()),
        status,
        reason: reason.to_owned(),
        message: message[..message.floor_char_boundary(MOST_MESSAGE_BYTES)].to_owned(),
        observed_generation: generation,
    }
}
