//! Prometheus's text format.
//!
//! `prometheus-client` cannot give the exporter's names: it has no summaries, and ends every counter with `_total`.

use std::fmt::{self, Display, Write};

use super::{Family, Kind, Spread, Value};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn encode(families: &[Family]) -> String {
    let mut out = String::new();
    families.iter().try_for_each(|family| write_family(&mut out, family)).expect("a string takes any text");
    out
}

fn write_family(out: &mut String, Family { name, help, kind, series }: &Family) -> fmt::Result {
    let kind_name = match kind {
        Kind::Gauge => "gauge",
        Kind::Counter => "counter",
        Kind::Histogram => "histogram",
        Kind::Summary => "summary",
    };
    writeln!(out, "# HELP {name} {help}\n# TYPE {name} {kind_name}")?;
    for series in series {
        let labels: Vec<_> = series.labels.iter().map(|(name, text)| format!("{name}=\"{}\"", Escaped(text))).collect();
        let labels = labels.join(",");
        match &series.value {
            Value::Number(number) => writeln!(out, "{name}{} {number}", Braced(&labels))?,
            Value::Spread(spread) => write_spread(out, name, *kind, &labels, spread)?,
        }
    }
    Ok(())
}

fn write_spread(out: &mut String, name: &str, kind: Kind, labels: &str, spread: &Spread) -> fmt::Result {
    let (Spread { points, count, sum }, comma) = (spread, if labels.is_empty() { "" } else { "," });
    let is_histogram = matches!(kind, Kind::Histogram);
    // The exporter's quantiles are percents, and dashboards ask for them so.
    let (suffix, label) = if is_histogram { ("_bucket", "le") } else { ("", "quantile") };
    for (point, value) in points {
        writeln!(out, "{name}{suffix}{{{labels}{comma}{label}=\"{point}\"}} {value}")?;
    }
    if is_histogram {
        writeln!(out, "{name}_bucket{{{labels}{comma}le=\"+Inf\"}} {count}")?;
    }
    writeln!(out, "{name}_sum{labels} {sum}\n{name}_count{labels} {count}", labels = Braced(labels))
}

struct Braced<'a>(&'a str);

impl Display for Braced<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.0.is_empty() { Ok(()) } else { write!(out, "{{{}}}", self.0) }
    }
}

/// A label's text may be another's choice, as a primary's name is.
struct Escaped<'a>(&'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '\\' | '"' | '\n' => letter.escape_default().fmt(out),
            _ => out.write_char(letter),
        })
    }
}
