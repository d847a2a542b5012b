//! `/` and `/console/...`: the console's files. They hold no data, so they need no credentials.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodRouter, get};

macro_rules! embed {
    ($($name:literal,)*) => { &[$(($name, include_bytes!(concat!("../../console/", $name)))),*] };
}

/// Its addresses are relative to the root, so it is served only there.
const INDEX: &str = "index.html";

const FILES: &[(&str, &[u8])] = embed![
    "api.js",
    "bytes.js",
    "chart.js",
    "dom.js",
    "format.js",
    "icon.svg",
    "index.html",
    "key-parts.js",
    "live.js",
    "main.js",
    "pages.js",
    "pages/backups.js",
    "pages/clients.js",
    "pages/cluster.js",
    "pages/configuration.js",
    "pages/key-value.js",
    "pages/keys-report.js",
    "pages/keys.js",
    "pages/latency.js",
    "pages/memory.js",
    "pages/overview.js",
    "pages/slow-log.js",
    "pages/topology.js",
    "rates.js",
    "sign-in.js",
    "styles/base.css",
    "styles/pages.css",
    "styles/widgets.css",
    "table.js",
    "theme.js",
    "widgets.js",
];

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(name, bytes)| {
        let path = if name == INDEX { "/".to_owned() } else { format!("/console/{name}") };
        router.route(&path, file(name, bytes))
    })
}

fn file<S: Clone + Send + Sync + 'static>(name: &str, bytes: &'static [u8]) -> MethodRouter<S> {
    let media_type = media_type(name).expect("a test checks that each file has one");
    get(async move || ([(CONTENT_TYPE, media_type)], bytes))
}

fn media_type(name: &str) -> Option<&'static str> {
    match name.rsplit_once('.')?.1 {
        "css" => Some("text/css; charset=utf-8"),
        "html" => Some("text/html; charset=utf-8"),
        "js" => Some("text/javascript; charset=utf-8"),
        "svg" => Some("image/svg+xml"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::path::{Path, PathBuf};

    use super::*;

    fn files_under(path: PathBuf) -> Vec<PathBuf> {
        match path.read_dir() {
            Ok(entries) => entries.flat_map(|entry| files_under(entry.unwrap().path())).collect(),
            Err(_) => vec![path],
        }
    }

    #[test]
    fn every_file_of_the_folder_is_embedded_with_a_media_type() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("console");
        let embedded = BTreeSet::from_iter(FILES.iter().map(|(name, _)| folder.join(name)));
        assert_eq!(embedded, BTreeSet::from_iter(files_under(folder)));
        for (name, _) in FILES {
            assert!(media_type(name).is_some(), "{name}");
        }
    }
}
