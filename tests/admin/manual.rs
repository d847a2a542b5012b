//! The commands of `docs/admin-api.md`.

use std::process::Command;

use crate::fixtures::*;
use crate::support::Folder;

const MANUAL: &str = include_str!("../../docs/admin-api.md");

fn commands() -> impl Iterator<Item = &'static str> {
    MANUAL.lines().filter(|line| line.starts_with("curl "))
}

#[test]
fn every_route_has_a_command() {
    let spec = start(&[]).0.get("/openapi.json").ok();
    for (path, operations) in spec["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let is_for_route = |command: &str| {
                let own_method = command.split_once("-X ").map_or("GET", |(_, rest)| rest.split(' ').next().unwrap());
                let own_path = command.split_once(":8080").unwrap().1.split([' ', '?', '\'']).next().unwrap();
                own_method.eq_ignore_ascii_case(method)
                    && path.split_once('{').map_or(own_path == path, |(start, _)| own_path.starts_with(start))
            };
            assert!(commands().any(is_for_route), "{method} {path}");
        }
    }
}

#[test]
#[ignore = "needs curl"]
fn every_command_works() {
    let store = Folder::new();
    let (server, mut client) = start(&["--backup-url", &format!("file://{}", store.root().display())]);
    client.check("HSET user:1 name Ada -> 1");
    let _replica = replica_of(&server, &[]);
    let id = client.call("CLIENT ID").number();
    let node = start(&["--cluster-enabled", "yes"]).0;
    for command in commands() {
        let port = if command.contains("/v1/cluster") { node.admin_port } else { server.admin_port };
        let command = command.replace("localhost:8080", &format!("127.0.0.1:{port}"));
        let command = command.replace("/clients/42", &format!("/clients/{id}"));
        let script = format!(r#"curl() {{ command curl --disable --noproxy '*' --fail-with-body "$@"; }}; {command}"#);
        let output = Command::new("sh").args(["-c", &script]).output().unwrap();
        assert!(output.status.success(), "{command}: {output:?}");
    }
}
