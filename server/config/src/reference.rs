//! What is said of each directive: the tables of `docs/configuration.md`, and the same for the admin API.

use keelkv_commands::admin::DirectiveFacts;

use super::directive::{Directive, Support};

pub fn directive_facts() -> Vec<DirectiveFacts> {
    let defaults = super::Config::default();
    let facts = Directive::all().filter(|directive| !directive.is_hidden).map(|directive| DirectiveFacts {
        name: directive.name,
        help: match directive.support {
            Support::Active { help } => help.to_owned(),
            Support::NotApplicable { reason } => format!("It has no effect: {reason}."),
            Support::NotYet { feature } | Support::Refused { feature } => {
                format!("keelkv does not support {feature} yet.")
            }
        },
        values: directive.describe_values(),
        default: directive.value(&defaults),
        has_effect: matches!(directive.support, Support::Active { .. }),
        is_mutable: !directive.is_immutable,
        is_secret: directive.is_secret,
    });
    facts.collect()
}

/// Every directive, as Markdown tables under second-level headings.
pub fn reference_markdown() -> String {
    let active = Directive::all().filter_map(|directive| match directive.support {
        Support::Active { help } => Some(active_row(directive, help)),
        _ => None,
    });
    let refused = grouped_rows(|support| match support {
        Support::Refused { feature } => Some(feature),
        _ => None,
    });
    let not_yet = grouped_rows(|support| match support {
        Support::NotYet { feature } => Some(feature),
        _ => None,
    });
    let not_applicable = grouped_rows(|support| match support {
        Support::NotApplicable { reason } => Some(reason),
        _ => None,
    });
    [
        table("Active directives", &["Directive", "Default", "Values", "`CONFIG SET`", "Meaning"], active.collect()),
        table("Refused unless at their default", &["Needs", "Directives and defaults"], refused),
        table("Accepted, not supported yet", &["Needs", "Directives and defaults"], not_yet),
        table("Accepted, not applicable", &["Because", "Directives and defaults"], not_applicable),
    ]
    .join("\n")
}

fn table(title: &str, headings: &[&str], rows: String) -> String {
    format!("## {title}\n\n| {} |\n{}|\n{rows}", headings.join(" | "), "|---".repeat(headings.len()))
}

fn active_row(directive: &Directive, help: &str) -> String {
    let names = directive.names().map(|name| format!("`{name}`")).collect::<Vec<_>>().join("<br>");
    let can_change = match directive {
        Directive { is_immutable: true, .. } => "no",
        Directive { is_protected: true, .. } => "protected",
        Directive { is_protected_value: Some(_), .. } => "partly protected",
        _ => "yes",
    };
    format!("| {names} | `{}` | {} | {can_change} | {help} |\n", default(directive), directive.describe_values())
}

/// A row for each run of directives that `label` gives the same label.
fn grouped_rows(label: fn(Support) -> Option<&'static str>) -> String {
    let directives: Vec<_> = Directive::all().collect();
    let rows = directives.chunk_by(|left, right| left.support == right.support).filter_map(|group| {
        let entries: Vec<_> = group.iter().copied().map(inactive_entry).collect();
        Some(format!("| {} | {} |\n", label(group[0].support)?, entries.join(", ")))
    });
    rows.collect()
}

fn inactive_entry(directive: &Directive) -> String {
    let aliases: String = directive.aliases.iter().map(|alias| format!(" (or `{alias}`)")).collect();
    format!("`{} {}`{aliases}", directive.name, default(directive))
}

fn default(directive: &Directive) -> &'static str {
    if directive.default.is_empty() { "\"\"" } else { directive.default }
}
