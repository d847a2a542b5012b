use std::collections::HashSet;
use std::{env, fs};

use super::Sandbox;
use crate::directive::Directive;
use crate::load::STATEMENTS;
use crate::{Config, is_secret, reference_markdown};

#[test]
fn names_are_unique_and_in_lower_case() {
    let mut seen = HashSet::new();
    for name in Config::default().entries().map(|setting| setting.name).chain(STATEMENTS) {
        assert!(seen.insert(name) && name == name.to_lowercase(), "{name}");
    }
}

#[test]
fn every_default_can_be_written_to_a_file_and_to_config_set() {
    let sandbox = Sandbox::with(&[]);
    let defaults = sandbox.start(&[], "").unwrap();
    let lines: Vec<_> = Directive::all().flat_map(|directive| directive.lines(&defaults)).collect();
    let mut loaded = sandbox.start(&["-"], &lines.join("\n")).unwrap();
    for directive in Directive::all() {
        directive.set(&mut loaded, &directive.value(&defaults)).unwrap();
    }
    assert!(loaded.entries().eq(defaults.entries()));
}

#[test]
fn secrets_are_known_by_any_name() {
    assert!([&b"RequirePass"[..], b"masterauth", b"primaryauth", b"tls-key-file-pass"].into_iter().all(is_secret));
    assert!(!is_secret(b"port") && !is_secret(b"\xff"));
}

#[test]
fn the_reference_page_is_current() {
    const START: &str = "<!-- Generated from the directive tables: start -->\n\n";
    const END: &str = "\n<!-- Generated from the directive tables: end -->";
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/configuration.md");
    let page = fs::read_to_string(path).unwrap();
    let (before, after) = (page.split_once(START).unwrap().0, page.split_once(END).unwrap().1);
    let current = format!("{before}{START}{}{END}{after}", reference_markdown());
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, current).unwrap();
    } else {
        assert!(page == current, "docs/configuration.md is stale: run `UPDATE_DOCS=1 cargo test -p keelkv-config`");
    }
}
