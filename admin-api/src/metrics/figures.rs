//! Reading the table's metrics from `INFO`'s fields.

use std::borrow::Cow;
use std::collections::HashMap;

use keelkv_commands::admin::Measurements;
use keelkv_commands::{Fields, InfoValue};

use super::table::{Label, Metric};
use super::{Family, STARTED_AT, Series, Value};

/// A database past these has series only while it has keys.
const MOST_EMPTY_DATABASES: usize = 256;

type Members = [(Cow<'static, str>, InfoValue)];

#[derive(Default)]
pub struct Figures<'a> {
    plain: HashMap<&'a str, &'a InfoValue>,
    groups: Vec<(&'a str, &'a Members)>,
}

impl<'a> Figures<'a> {
    pub fn new(sections: impl IntoIterator<Item = &'a Fields>) -> Self {
        let mut figures = Self::default();
        for (name, value) in sections.into_iter().flat_map(Fields::iter) {
            match value {
                InfoValue::Group(members) => figures.groups.push((name, members)),
                _ => _ = figures.plain.insert(name, value),
            }
        }
        figures
    }

    pub fn number(&self, field: &str) -> Option<f64> {
        number(self.plain.get(field)?)
    }

    /// The members of one group.
    pub fn of(members: &'a Members) -> Self {
        Self { plain: members.iter().map(|(name, value)| (&**name, value)).collect(), groups: Vec::new() }
    }

    /// `None` if it is negative too, which is how `INFO` says that there is none.
    pub fn count(&self, field: &str) -> Option<u64> {
        self.number(field).filter(|&number| number >= 0.0).map(|number| number as u64)
    }

    pub fn is_set(&self, field: &str) -> bool {
        self.count(field) == Some(1)
    }

    pub fn text(&self, field: &str) -> Option<String> {
        self.plain.get(field).map(|value| value.to_string())
    }

    /// Those whose names have this prefix, each with the rest of its name.
    pub fn groups(&self, prefix: &'static str) -> impl Iterator<Item = (&'a str, &'a Members)> {
        self.groups.iter().filter_map(move |&(name, members)| Some((name.strip_prefix(prefix)?, members)))
    }

    pub fn family(&self, metric: &Metric) -> Family {
        let series = match metric.group_prefix {
            None => Vec::from_iter(series(metric, "", |field| self.plain.get(field).copied())),
            Some(prefix) => {
                let of_group = |(suffix, members)| series(metric, suffix, |field| member(members, field));
                self.groups(prefix).filter_map(of_group).collect()
            }
        };
        Family { name: metric.name.into(), help: metric.help, kind: metric.kind, series }
    }
}

fn member<'a>(members: &'a Members, field: &str) -> Option<&'a InfoValue> {
    members.iter().find(|(name, _)| name == field).map(|(_, value)| value)
}

fn series<'a>(metric: &Metric, suffix: &str, find: impl Fn(&str) -> Option<&'a InfoValue>) -> Option<Series> {
    let found = find(metric.field)?;
    let value = if metric.is_presence { 1.0 } else { number(found)? / metric.divisor };
    let text = |label| match label {
        Label::Field(field) => find(field).map(InfoValue::to_string).unwrap_or_default(),
        Label::Suffix => suffix.to_owned(),
        Label::Group => [metric.group_prefix.unwrap_or_default(), suffix].concat(),
    };
    let labels = metric.labels.iter().map(|&(name, label)| (name, text(label))).collect();
    Some(Series { labels, value: Value::Number(value) })
}

pub fn number(value: &InfoValue) -> Option<f64> {
    match value {
        InfoValue::Integer(number) => Some(*number as f64),
        InfoValue::Decimal(number, _) | InfoValue::Percent(number) => Some(*number),
        InfoValue::Text(text) => match text.as_str() {
            "ok" | "up" => Some(1.0),
            "err" | "fail" | "down" | "sdown" | "odown" => Some(0.0),
            other => other.parse().ok(),
        },
        InfoValue::Group(_) => None,
    }
}

/// What `INFO` lacks, in its form, so that one table serves for all.
pub fn derive(measurements: &Measurements) -> Fields {
    let mut fields = Fields::default();
    let (latest_id, latest_us) = measurements.latest_slow_command.unwrap_or_default();
    fields.add("start_time", STARTED_AT.as_secs());
    fields.add("slowlog_length", measurements.slow_log_length);
    fields.add("slowlog_last_id", latest_id);
    fields.add("slowlog_last_usec", latest_us);
    for spike in &measurements.spikes {
        let figures = [("time", spike.unix_seconds.into()), ("latest_ms", spike.latest_ms.into())];
        fields.add(format!("spike_{}", spike.event), InfoValue::group(figures));
    }
    let keyspace = measurements.sections.iter().find(|(title, _)| *title == "Keyspace");
    for index in 0..measurements.database_count.min(MOST_EMPTY_DATABASES) {
        let name = format!("db{index}");
        if keyspace.is_some_and(|(_, in_use)| in_use.iter().all(|(used, _)| used != name)) {
            fields.add(name, InfoValue::group([("keys", 0.into()), ("expires", 0.into())]));
        }
    }
    let replication = measurements.sections.iter().filter(|(title, _)| *title == "Replication");
    add_lags(&Figures::new(replication.map(|(_, fields)| fields)), &mut fields);
    fields
}

fn add_lags(replication: &Figures, fields: &mut Fields) {
    let end = replication.count("master_repl_offset").unwrap_or(0);
    for (index, members) in replication.groups("slave") {
        let replica = Figures::of(members);
        let text = |field| (field, replica.text(field).unwrap_or_default().into());
        if replica.text("state").is_some_and(|state| state == "online") {
            let lag_bytes = end.saturating_sub(replica.count("offset").unwrap_or(0));
            let figures = [text("ip"), text("port"), ("lag_bytes", lag_bytes.into())];
            fields.add(format!("online{index}"), InfoValue::group(figures));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{table, text};
    use super::*;

    fn samples(fields: &Fields) -> Vec<String> {
        let figures = Figures::new([fields]);
        let families: Vec<_> = table::METRICS.iter().map(|metric| figures.family(metric)).collect();
        text::encode(&families).lines().filter(|line| !line.starts_with('#')).map(str::to_owned).collect()
    }

    #[test]
    fn a_replicas_link_is_labelled_with_its_primary() {
        let mut fields = Fields::default();
        fields.add("master_host", "primary");
        fields.add("master_port", 6379);
        fields.add("master_link_status", "down");
        fields.add("slave_repl_offset", 7);
        let expected = [
            r#"redis_slave_info{master_host="primary",master_port="6379",read_only=""} 1"#,
            r#"redis_master_link_up{master_host="primary",master_port="6379"} 0"#,
            r#"redis_slave_repl_offset{master_host="primary",master_port="6379"} 7"#,
        ];
        assert_eq!(samples(&fields), expected);
    }

    #[test]
    fn a_labels_text_stays_text() {
        let mut fields = Fields::default();
        fields.add("master_host", "a\"} 2\n\\");
        assert_eq!(samples(&fields), [r#"redis_slave_info{master_host="a\"} 2 \\",master_port="",read_only=""} 1"#]);
    }

    #[test]
    fn each_of_a_primarys_replicas_has_a_series() {
        let mut fields = Fields::default();
        let members = [
            ("ip", "::1".into()),
            ("port", 1.into()),
            ("state", "online".into()),
            ("offset", 9.into()),
            ("lag", 2.into()),
        ];
        fields.add("slave0", InfoValue::group(members));
        let expected = [
            r#"redis_connected_slave_offset_bytes{slave_ip="::1",slave_port="1",slave_state="online"} 9"#,
            r#"redis_connected_slave_lag_seconds{slave_ip="::1",slave_port="1",slave_state="online"} 2"#,
        ];
        assert_eq!(samples(&fields), expected);
    }
}
