//! The files that are made from the resource's types.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

use serde_json::Value;

use super::definitions;

/// Kubernetes documents what is inside these.
const BORROWED: [&str; 9] = [
    "resources",
    "imagePullSecrets",
    "from",
    "tolerations",
    "affinity",
    "topologySpreadConstraints",
    "securityContext",
    "env",
    "conditions",
];

fn check(path: &str, wanted: &str) {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path);
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(&file, wanted).unwrap();
    }
    let is_current = fs::read_to_string(&file).is_ok_and(|text| text == wanted);
    assert!(is_current, "{path} is stale: run `UPDATE_DOCS=1 cargo test -p keelkv-operator`");
}

fn add_rows(page: &mut String, prefix: &str, schema: &Value) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let choices = field["enum"].as_array().into_iter().flatten().filter_map(Value::as_str);
        let choices: Vec<_> = choices.map(|choice| format!("`{choice}`")).collect();
        let kind = match (field["type"].as_str(), field["maximum"].as_f64()) {
            _ if !choices.is_empty() => choices.join(", "),
            (_, Some(most)) => format!("{} to {most}", field["minimum"].as_f64().unwrap()),
            (kind, _) => kind.unwrap_or("quantity").to_owned(),
        };
        let default =
            Some(&field["default"]).filter(|it| !it.is_null() && !it.is_object() && prefix.starts_with("spec"));
        let default = default.map(|value| format!("`{}`", value.to_string().trim_matches('"'))).unwrap_or_default();
        let meaning = field["description"].as_str().unwrap_or_else(|| panic!("{prefix}{name} has no description"));
        writeln!(page, "| `{prefix}{name}` | {kind} | {default} | {} |", meaning.replace('\n', " ")).unwrap();
        if !BORROWED.contains(&name.as_str()) {
            add_rows(page, &format!("{prefix}{name}."), field);
            add_rows(page, &format!("{prefix}{name}[]."), &field["items"]);
        }
    }
}

#[test]
fn the_crds_and_the_charts_copies_are_current() {
    for definition in definitions() {
        let text = format!("# Generated from operator/src/resource.\n{}", serde_yaml::to_string(&definition).unwrap());
        let path = format!("crds/{}.yaml", definition["metadata"]["name"].as_str().unwrap());
        check(&path, &text);
        check(&format!("charts/keelkv-operator/{path}"), &text);
    }
}

#[test]
fn the_manuals_fields_are_current() {
    let mut page = String::new();
    for definition in definitions() {
        writeln!(page, "\n### {}", definition["spec"]["names"]["kind"].as_str().unwrap()).unwrap();
        for part in ["spec", "status"] {
            page += "\n| Field | Type | Default | Meaning |\n|---|---|---|---|\n";
            let root = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
            add_rows(&mut page, &format!("{part}."), &root["properties"][part]);
        }
    }
    let manual = include_str!("../../../docs/operator.md");
    let marker = "<!-- Generated from the resource's types, to the end -->\n";
    check("docs/operator.md", &format!("{}{marker}{page}", manual.split_once(marker).unwrap().0));
}
