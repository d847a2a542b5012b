//! Spans for the server's work. They wait in the SDK's bounded queue, which drops what does not fit.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use keelkv_commands::admin::{Detail, Work};
use opentelemetry::KeyValue;
use opentelemetry::trace::{Span, SpanKind, Status, Tracer, TracerProvider};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::transform::common::tonic::ResourceAttributesWithSchema;
use opentelemetry_proto::transform::trace::tonic::group_spans_by_resource_and_scope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{BatchSpanProcessor, SdkTracer, SdkTracerProvider, SpanData, SpanExporter};

use super::collector::Collector;
use super::environment::Environment;
use super::requests;

/// How long a shutdown waits for the last spans to be sent.
const FLUSH_TIME: Duration = Duration::from_secs(1);

/// Sends what is left when it is dropped.
pub struct Spans {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
    collector: Arc<Collector>,
}

impl Spans {
    pub(super) fn start(collector: Collector, resource: &Resource, environment: &Environment) -> Result<Self, String> {
        let collector = Arc::new(collector);
        let exporter = Exporter { collector: Arc::clone(&collector), resource: resource.into() };
        let provider = SdkTracerProvider::builder()
            .with_span_processor(BatchSpanProcessor::new(exporter, environment.batching()))
            .with_sampler(environment.sampler())
            .build();
        let tracer = provider.tracer("keelkv");
        requests::send_to(tracer.clone())?;
        Ok(Self { provider, tracer, collector })
    }

    /// Never waits.
    pub fn record(&self, work: &Work) {
        let attribute = |&(name, detail): &(&'static str, Detail)| match detail {
            Detail::Text(text) => KeyValue::new(name, text.to_owned()),
            Detail::Number(number) => KeyValue::new(name, number as i64),
        };
        let mut span = self
            .tracer
            .span_builder(work.name)
            .with_kind(if work.is_request { SpanKind::Server } else { SpanKind::Internal })
            .with_start_time(work.began_at)
            .with_attributes(work.details.iter().map(attribute))
            .start(&self.tracer);
        if let Some(failure) = work.failure {
            span.set_attribute(KeyValue::new("error.type", format!("{failure:?}")));
            span.set_status(Status::error(failure.to_string()));
        }
        span.end_with_timestamp(work.began_at + work.duration);
    }
}

impl Drop for Spans {
    fn drop(&mut self) {
        self.collector.stop_retrying();
        if self.provider.shutdown_with_timeout(FLUSH_TIME).is_err() {
            self.collector.fail(format_args!("it has not taken the last spans in {FLUSH_TIME:?}"));
        }
    }
}

struct Exporter {
    collector: Arc<Collector>,
    resource: ResourceAttributesWithSchema,
}

impl SpanExporter for Exporter {
    /// The processor has a thread for this to block.
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let resource_spans = group_spans_by_resource_and_scope(batch, &self.resource);
        self.collector.send(&ExportTraceServiceRequest { resource_spans });
        Ok(())
    }
}

impl fmt::Debug for Exporter {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.collector.address)
    }
}
