use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use opentelemetry_proto::tonic::metrics::v1::number_data_point::Value;
use opentelemetry_proto::tonic::metrics::v1::{Metric, NumberDataPoint};

use crate::receiver::{Receiver, listed};

fn point<'a>(metric: &'a Metric, labels: &[&str]) -> &'a NumberDataPoint {
    let points = match metric.data.as_ref().unwrap() {
        Data::Gauge(gauge) => &gauge.data_points,
        Data::Sum(sum) => &sum.data_points,
        other => panic!("{other:?}"),
    };
    points.iter().find(|point| listed(&point.attributes) == labels).unwrap()
}

#[test]
fn they_are_those_of_a_scrape_whatever_the_password() {
    let receiver = Receiver::start();
    let server = receiver.server(&[], &["--requirepass", "secret", "--rename-command", "info", ""]);
    server.client().check("AUTH secret -> OK\nSET a 1 -> OK\nSET b 2 -> OK\nCONFIG SET admin-open-metrics yes -> OK");
    let metrics = receiver.next_metrics();
    assert_eq!(point(&metrics["redis_db_keys"], &["db=db0"]).value, Some(Value::AsDouble(2.0)));
    assert_eq!(point(&metrics["redis_commands_total"], &["cmd=set"]).value, Some(Value::AsDouble(2.0)));

    let kind = |metric: &Metric| match metric.data.as_ref().unwrap() {
        Data::Sum(sum) if sum.is_monotonic => "counter",
        Data::Gauge(_) => "gauge",
        Data::Histogram(_) => "histogram",
        Data::Summary(_) => "summary",
        other => panic!("{other:?}"),
    };
    let pushed: Vec<_> = metrics.values().map(|metric| format!("# TYPE {} {}", metric.name, kind(metric))).collect();
    let page = server.get("/metrics").body;
    let mut scraped: Vec<_> = page.lines().filter(|line| line.starts_with("# TYPE")).collect();
    scraped.sort_unstable();
    assert_eq!(pushed, scraped);
}

#[test]
fn distributions_are_in_otlps_own_form() {
    let receiver = Receiver::start();
    let server = receiver.server(&[], &[]);
    server.client().check("DEBUG SLEEP 0.02 -> OK");
    let metrics = receiver.next_metrics();
    let Some(Data::Histogram(histogram)) = &metrics["keelkv_command_duration_seconds"].data else { panic!() };
    let point = &histogram.data_points[0];
    assert_eq!((point.count, point.bucket_counts.len()), (1, point.explicit_bounds.len() + 1));
    let bucket = point.explicit_bounds.partition_point(|&bound| bound < point.sum());
    assert_eq!((point.bucket_counts[bucket], point.bucket_counts.iter().sum()), (1, 1u64));
    let Some(Data::Summary(summary)) = &metrics["redis_latency_percentiles_usec"].data else { panic!() };
    let median = summary.data_points[0].quantile_values[0];
    assert!(median.quantile == 0.5 && median.value >= 20_000.0, "{median:?}");
}

#[test]
fn resetting_the_statistics_starts_a_new_period() {
    let receiver = Receiver::start();
    let server = receiver.server(&[], &[]);
    let start_ns = || point(&receiver.next_metrics()["redis_commands_processed_total"], &[]).start_time_unix_nano;
    let mut client = server.client();
    (0..1000).for_each(|_| client.check("PING -> PONG"));
    let first_ns = start_ns();
    assert_eq!(start_ns(), first_ns);
    client.check("CONFIG RESETSTAT -> OK");
    assert!(start_ns() > first_ns);
}
