//! The `OTEL_*` variables. The SDK would read most of them, but says nothing of a bad one.

use std::fmt::{self, Display};
use std::fs;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::resource::TelemetryResourceDetector;
use opentelemetry_sdk::trace::{BatchConfig, BatchConfigBuilder, Sampler};
use percent_encoding::percent_decode_str;
use reqwest::Url;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};

const DEFAULT_ENDPOINT: &str = "http://localhost:4318";
const MOST_QUEUED_SPANS: usize = 65_536;
/// A day.
const MOST_MS: u64 = 86_400_000;
const SAMPLERS: [&str; 6] = [
    "parentbased_always_on",
    "parentbased_always_off",
    "parentbased_traceidratio",
    "always_on",
    "always_off",
    "traceidratio",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Signal {
    Traces,
    Metrics,
}

impl Signal {
    fn in_capitals(self) -> String {
        self.to_string().to_uppercase()
    }
}

impl Display for Signal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(if *self == Self::Traces { "traces" } else { "metrics" })
    }
}

/// Where a signal goes.
pub struct Target {
    pub url: Url,
    pub headers: HeaderMap,
    pub timeout: Duration,
    /// In place of the system's.
    pub authorities_pem: Option<Vec<u8>>,
    /// A certificate and its key.
    pub identity_pem: Option<Vec<u8>>,
}

pub struct Environment<'a> {
    pub find: &'a dyn Fn(&str) -> Option<String>,
    pub warn: &'a dyn Fn(String),
}

impl Environment<'_> {
    pub fn wanted_signals(&self) -> Vec<Signal> {
        if self.choice("OTEL_SDK_DISABLED", &["false", "true"]) == "true" {
            return Vec::new();
        }
        [Signal::Traces, Signal::Metrics].into_iter().filter(|&signal| self.wants(signal)).collect()
    }

    fn wants(&self, signal: Signal) -> bool {
        let name = format!("OTEL_{}_EXPORTER", signal.in_capitals());
        let Some(list) = self.get(&name) else { return self.get(&self.name_for(signal, "ENDPOINT")).is_some() };
        let exporters: Vec<_> = list.split(',').map(|exporter| exporter.trim().to_lowercase()).collect();
        for other in exporters.iter().filter(|&exporter| exporter != "otlp" && exporter != "none") {
            (self.warn)(format!("OpenTelemetry: {name} has '{other}', but only otlp and none are supported"));
        }
        exporters.iter().any(|exporter| exporter == "otlp")
    }

    pub fn target(&self, signal: Signal) -> Result<Target, String> {
        let name = |setting| self.name_for(signal, setting);
        if let Some(other) = self.get(&name("PROTOCOL")).filter(|given| !given.eq_ignore_ascii_case("http/protobuf")) {
            return Err(format!("{} is '{other}', but only http/protobuf is supported", name("PROTOCOL")));
        }
        self.choice(&name("COMPRESSION"), &["none"]);
        if signal == Signal::Metrics {
            self.choice("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", &["cumulative"]);
        }
        let identity_pem = match (self.file(&name("CLIENT_CERTIFICATE"))?, self.file(&name("CLIENT_KEY"))?) {
            (Some(certificate), Some(key)) => Some([certificate, key].join(&b'\n')),
            (None, None) => None,
            _ => return Err(format!("{} and {} need each other", name("CLIENT_CERTIFICATE"), name("CLIENT_KEY"))),
        };
        Ok(Target {
            url: self.url(signal)?,
            headers: self.headers(&name("HEADERS"))?,
            timeout: self.duration(&name("TIMEOUT"), 10_000),
            authorities_pem: self.file(&name("CERTIFICATE"))?,
            identity_pem,
        })
    }

    /// Neither it nor a header is quoted in an error, since they may hold secrets.
    fn url(&self, signal: Signal) -> Result<Url, String> {
        let name = self.name_for(signal, "ENDPOINT");
        let url = Url::parse(self.get(&name).as_deref().unwrap_or(DEFAULT_ENDPOINT)).ok();
        let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let mut url = url.ok_or_else(|| format!("{name} is not a URL that starts with http:// or https://"))?;
        if name == "OTEL_EXPORTER_OTLP_ENDPOINT" {
            url.set_path(&format!("{}/v1/{signal}", url.path().trim_end_matches('/')));
        }
        Ok(url)
    }

    fn headers(&self, name: &str) -> Result<HeaderMap, String> {
        let header = |(name, value): (String, String)| {
            Some((HeaderName::from_str(&name).ok()?, HeaderValue::from_str(&value).ok()?))
        };
        let headers = self.pairs(name).and_then(|pairs| pairs.into_iter().map(header).collect());
        headers.ok_or_else(|| format!("{name} is not a list of headers, such as name=value,other=value"))
    }

    pub fn resource(&self) -> Resource {
        let given = self.pairs("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_else(|| {
            self.ignore("OTEL_RESOURCE_ATTRIBUTES", "a list such as name=value,other=value");
            Vec::new()
        });
        Resource::builder_empty()
            .with_detector(Box::new(TelemetryResourceDetector))
            .with_service_name("keelkv")
            .with_attribute(KeyValue::new("service.version", keelkv_commands::VERSION))
            .with_attribute(KeyValue::new("service.instance.id", format!("{:032x}", fastrand::u128(..))))
            .with_attributes(given.into_iter().map(|(name, value)| KeyValue::new(name, value)))
            .with_attributes(self.get("OTEL_SERVICE_NAME").map(|name| KeyValue::new("service.name", name)))
            .build()
    }

    pub fn sampler(&self) -> Sampler {
        let name = self.choice("OTEL_TRACES_SAMPLER", &SAMPLERS);
        let root = match name.trim_start_matches("parentbased_") {
            "always_on" => Sampler::AlwaysOn,
            "always_off" => Sampler::AlwaysOff,
            _ => Sampler::TraceIdRatioBased(self.number("OTEL_TRACES_SAMPLER_ARG", 0.0..=1.0, 1.0)),
        };
        if name.starts_with("parentbased_") { Sampler::ParentBased(Box::new(root)) } else { root }
    }

    pub fn batching(&self) -> BatchConfig {
        BatchConfigBuilder::default()
            .with_scheduled_delay(self.duration("OTEL_BSP_SCHEDULE_DELAY", 5000))
            .with_max_queue_size(self.number("OTEL_BSP_MAX_QUEUE_SIZE", 1..=MOST_QUEUED_SPANS, 2048))
            .with_max_export_batch_size(self.number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1..=MOST_QUEUED_SPANS, 512))
            .build()
    }

    pub fn metric_interval(&self) -> Duration {
        self.duration("OTEL_METRIC_EXPORT_INTERVAL", 60_000)
    }

    /// An empty one counts as unset.
    fn get(&self, name: &str) -> Option<String> {
        (self.find)(name).map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
    }

    /// The signal's own variable if that is set, or else the one that they share.
    fn name_for(&self, signal: Signal, setting: &str) -> String {
        let own = format!("OTEL_EXPORTER_OTLP_{}_{setting}", signal.in_capitals());
        if self.get(&own).is_some() { own } else { format!("OTEL_EXPORTER_OTLP_{setting}") }
    }

    /// The first is the default.
    fn choice(&self, name: &str, choices: &[&'static str]) -> &'static str {
        let Some(given) = self.get(name) else { return choices[0] };
        choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(&given)).unwrap_or_else(|| {
            self.ignore(name, choices.join(" or "));
            choices[0]
        })
    }

    fn number<T: FromStr + PartialOrd + Display>(&self, name: &str, range: RangeInclusive<T>, default: T) -> T {
        let Some(given) = self.get(name) else { return default };
        given.parse().ok().filter(|number| range.contains(number)).unwrap_or_else(|| {
            self.ignore(name, format!("a number from {} to {}", range.start(), range.end()));
            default
        })
    }

    fn duration(&self, name: &str, default_ms: u64) -> Duration {
        Duration::from_millis(self.number(name, 1..=MOST_MS, default_ms))
    }

    /// `name=value,other=value`, with percent-encoded values. `None` if it is malformed.
    fn pairs(&self, name: &str) -> Option<Vec<(String, String)>> {
        let pair = |entry: &str| {
            let (name, value) = entry.split_once('=').filter(|(name, _)| !name.trim().is_empty())?;
            Some((name.trim().to_owned(), percent_decode_str(value.trim()).decode_utf8().ok()?.into_owned()))
        };
        self.get(name).unwrap_or_default().split_terminator(',').map(pair).collect()
    }

    fn file(&self, name: &str) -> Result<Option<Vec<u8>>, String> {
        let read = |path| fs::read(&path).map_err(|error| format!("cannot read {path}, which {name} names: {error}"));
        self.get(name).map(read).transpose()
    }

    fn ignore(&self, name: &str, expected: impl Display) {
        let given = self.get(name).unwrap_or_default();
        (self.warn)(format!("OpenTelemetry: ignoring {name}, which is '{given}' and must be {expected}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn urls(variables: &[(&str, &str)]) -> Vec<String> {
        let environment = Environment {
            find: &|wanted| variables.iter().find(|(name, _)| *name == wanted).map(|(_, value)| (*value).to_owned()),
            warn: &|message| panic!("{message}"),
        };
        environment.wanted_signals().into_iter().map(|signal| environment.url(signal).unwrap().into()).collect()
    }

    #[test]
    fn a_signal_is_on_only_if_it_has_an_endpoint_or_an_exporter() {
        assert_eq!(urls(&[("OTEL_SERVICE_NAME", "cache"), ("OTEL_EXPORTER_OTLP_ENDPOINT", "")]), [""; 0]);
        assert_eq!(urls(&[("OTEL_TRACES_EXPORTER", "otlp")]), ["http://localhost:4318/v1/traces"]);
        assert_eq!(urls(&[("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", "http://localhost/m")]), ["http://localhost/m"]);
        assert_eq!(
            urls(&[("OTEL_EXPORTER_OTLP_ENDPOINT", "https://localhost/otlp/")]),
            ["https://localhost/otlp/v1/traces", "https://localhost/otlp/v1/metrics"]
        );
    }
}
