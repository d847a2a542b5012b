//! Requests and limits. There is always a memory limit, since `maxmemory` follows from it.

use k8s_openapi::api::core::v1::ResourceRequirements;
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;

use super::Refusal;
use crate::instance::Component;
use crate::quantity;

const LEAST_MEMORY_BYTES: u64 = 32 << 20;

/// With the defaults, and the memory limit in bytes. A StatefulSet would take values that no pod can have.
pub fn complete(
    given: Option<&ResourceRequirements>,
    component: Component,
) -> Result<(ResourceRequirements, u64), Refusal> {
    let (field, cpu, memory) = match component {
        Component::Member => ("resources", "100m", "512Mi"),
        Component::Sentinel => ("sentinel.resources", "20m", "64Mi"),
        Component::Proxy => ("proxy.resources", "100m", "256Mi"),
    };
    let given = given.cloned().unwrap_or_default();
    let (mut requests, mut limits) = (given.requests.unwrap_or_default(), given.limits.unwrap_or_default());
    for (part, amounts) in [("requests", &requests), ("limits", &limits)] {
        if let Some((name, Quantity(text))) = amounts.iter().find(|(_, amount)| quantity::parse(&amount.0).is_none()) {
            return Err(Refusal::of(
                format_args!("{field}.{part}.{name}"),
                format_args!("{text:?} is no quantity, such as 100m or 2Gi"),
            ));
        }
    }
    let is_over = |name: &String, request: &Quantity| {
        limits.get(name).is_some_and(|limit| quantity::parse(&request.0) > quantity::parse(&limit.0))
    };
    if let Some((name, _)) = requests.iter().find(|(name, request)| is_over(name, request)) {
        return Err(Refusal::of(format_args!("{field}.requests.{name}"), "is above the limit"));
    }
    let part = if limits.contains_key("memory") { "limits" } else { "requests" };
    let limit = limits.get("memory").or(requests.get("memory")).cloned().unwrap_or(Quantity(memory.to_owned()));
    let limit_bytes = quantity::bytes(&limit).unwrap_or(0);
    if limit_bytes < LEAST_MEMORY_BYTES {
        return Err(Refusal::of(format_args!("{field}.{part}.memory"), format_args!("{} is less than 32Mi", limit.0)));
    }
    requests.entry("memory".to_owned()).or_insert(limit.clone());
    limits.insert("memory".to_owned(), limit);
    // Beside a limit, a missing request equals it.
    if !limits.contains_key("cpu") {
        requests.entry("cpu".to_owned()).or_insert(Quantity(cpu.to_owned()));
    }
    Ok((ResourceRequirements { requests: Some(requests), limits: Some(limits), claims: None }, limit_bytes))
}
