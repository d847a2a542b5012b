//! The metrics of `/metrics`, under the same names, sent at an interval.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use keelkv_commands::admin::{Measurements, Visit};
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::common::v1::{InstrumentationScope, KeyValue};
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use opentelemetry_proto::tonic::metrics::v1::summary_data_point::ValueAtQuantile;
use opentelemetry_proto::tonic::metrics::v1::{self as otlp, AggregationTemporality, number_data_point};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::transform::common::tonic::{Attributes, ResourceAttributesWithSchema};

use super::collector::Collector;
use crate::metrics::{Family, Kind, STARTED_AT, Series, Value, families, unix_time};
use crate::{Node, Refusal};

/// What the counts cover, in Unix time.
#[derive(Clone, Copy)]
struct Period {
    start_ns: u64,
    end_ns: u64,
}

pub fn start(collector: Collector, resource: &opentelemetry_sdk::Resource, interval: Duration) -> Result<(), String> {
    let attributes = ResourceAttributesWithSchema::from(resource).attributes.0;
    let work = move || keep_sending(&collector, &Resource { attributes, ..Resource::default() }, interval);
    thread::Builder::new().name("otlp-metrics".to_owned()).spawn(work).map(drop).map_err(|error| error.to_string())
}

fn keep_sending(collector: &Collector, resource: &Resource, interval: Duration) {
    let start_ns = STARTED_AT.as_nanos() as u64;
    let (mut period, mut turns) = (Period { start_ns, end_ns: start_ns }, 0);
    loop {
        thread::sleep(interval);
        let Some(measurements) = measure(&*collector.node) else { continue };
        let earlier_turns = std::mem::replace(&mut turns, measurements.turns.calls());
        // After `CONFIG RESETSTAT`.
        if turns < earlier_turns {
            period.start_ns = period.end_ns;
        }
        period.end_ns = unix_time().as_nanos() as u64;
        collector.send(&message(resource, &families(&measurements), period));
    }
}

/// `None` while the loop's queue is full, or once it has ended.
fn measure(node: &dyn Node) -> Option<Measurements> {
    let (sender, receiver) = mpsc::channel();
    let errand = move |visit: Result<Visit, Refusal>| _ = sender.send(visit.and_then(|mut visit| visit.measurements()));
    node.submit_own(Box::new(errand)).ok()?;
    receiver.recv().ok()?.ok()
}

fn message(resource: &Resource, families: &[Family], period: Period) -> ExportMetricsServiceRequest {
    let metric = |family: &Family| otlp::Metric {
        name: family.name.to_string(),
        description: family.help.to_owned(),
        data: Some(data(family, period)),
        ..Default::default()
    };
    let scope = InstrumentationScope { name: "keelkv".to_owned(), ..Default::default() };
    let metrics = families.iter().map(metric).collect();
    let scope_metrics = vec![otlp::ScopeMetrics { scope: Some(scope), metrics, ..Default::default() }];
    let all = otlp::ResourceMetrics { resource: Some(resource.clone()), scope_metrics, ..Default::default() };
    ExportMetricsServiceRequest { resource_metrics: vec![all] }
}

fn data(Family { kind, series, .. }: &Family, period: Period) -> Data {
    let aggregation_temporality = AggregationTemporality::Cumulative.into();
    let numbers = || series.iter().filter_map(|series| number(series, period)).collect();
    match kind {
        Kind::Gauge => Data::Gauge(otlp::Gauge { data_points: numbers() }),
        Kind::Counter => Data::Sum(otlp::Sum { data_points: numbers(), aggregation_temporality, is_monotonic: true }),
        Kind::Histogram => {
            let data_points = series.iter().filter_map(|series| histogram(series, period)).collect();
            Data::Histogram(otlp::Histogram { data_points, aggregation_temporality })
        }
        Kind::Summary => {
            let data_points = series.iter().filter_map(|series| summary(series, period)).collect();
            Data::Summary(otlp::Summary { data_points })
        }
    }
}

fn attributes(series: &Series) -> Vec<KeyValue> {
    Attributes::from(series.labels.iter().map(|(name, text)| opentelemetry::KeyValue::new(*name, text.clone()))).0
}

fn number(series: &Series, period: Period) -> Option<otlp::NumberDataPoint> {
    let Value::Number(number) = series.value else { return None };
    Some(otlp::NumberDataPoint {
        attributes: attributes(series),
        start_time_unix_nano: period.start_ns,
        time_unix_nano: period.end_ns,
        value: Some(number_data_point::Value::AsDouble(number)),
        ..Default::default()
    })
}

fn histogram(series: &Series, period: Period) -> Option<otlp::HistogramDataPoint> {
    let Value::Spread(spread) = &series.value else { return None };
    let totals = spread.points.iter().map(|&(_, total)| total as u64).chain([spread.count]);
    let counts = totals.scan(0, |earlier, total| Some(total.saturating_sub(std::mem::replace(earlier, total))));
    Some(otlp::HistogramDataPoint {
        attributes: attributes(series),
        start_time_unix_nano: period.start_ns,
        time_unix_nano: period.end_ns,
        count: spread.count,
        sum: Some(spread.sum),
        bucket_counts: counts.collect(),
        explicit_bounds: spread.points.iter().map(|&(bound, _)| bound).collect(),
        ..Default::default()
    })
}

fn summary(series: &Series, period: Period) -> Option<otlp::SummaryDataPoint> {
    let Value::Spread(spread) = &series.value else { return None };
    let quantile = |&(percent, value): &(f64, f64)| ValueAtQuantile { quantile: percent / 100.0, value };
    Some(otlp::SummaryDataPoint {
        attributes: attributes(series),
        start_time_unix_nano: period.start_ns,
        time_unix_nano: period.end_ns,
        count: spread.count,
        sum: spread.sum,
        quantile_values: spread.points.iter().map(quantile).collect(),
        ..Default::default()
    })
}
