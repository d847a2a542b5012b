use rustls::ALL_VERSIONS;

use crate::fixtures::start_cluster;
use crate::support::{Reply, Server, eventually, free_port};
use crate::tls_fixtures::{Authority, FILES, Secured, ping};

#[test]
fn both_sides_are_encrypted_and_a_new_certificate_is_taken_up() {
    let authority = Authority::new("first");
    let (folder, node_folder) = (authority.folder(), authority.folder());
    let (node_port, port) = (free_port(), free_port());
    let path = |word: &&str| {
        if word.starts_with("--") { word.to_string() } else { node_folder.path(word).display().to_string() }
    };
    let mut flags: Vec<_> = FILES.iter().map(path).collect();
    flags.extend(["--tls-port", &node_port.to_string(), "--cluster-announce-ip", "127.0.0.1"].map(String::from));
    let _cluster = start_cluster(1, 0, &flags.iter().map(String::as_str).collect::<Vec<_>>());

    let (seed, tls_port) = (format!("127.0.0.1:{node_port}"), port.to_string());
    let own = ["--proxy", "--proxy-seed", &seed, "--tls-port", &tls_port, "--tls-replication", "yes"];
    let server = Server::start_in(&folder, &[&own[..], &FILES, &["--tls-auto-reload-interval", "1"]].concat());
    let proxy = Secured { admin: server.client(), server, port, authority };

    let (mut client, value) = (proxy.client(), vec![7; 3 << 20]);
    client.send_words(&[&b"SET"[..], b"large", &value]);
    client.expect("OK");
    assert!(client.pipeline(vec!["GET large".to_owned(); 4]) == vec![Reply::Bulk(value); 4]);
    assert!(ping(proxy.stream_as(None, ALL_VERSIONS)).is_err());

    let renewed = proxy.authority.issue();
    folder.write("tls.key", &renewed.key);
    folder.write("tls.crt", &renewed.certificate);
    eventually("the new certificate is shown", || proxy.shown_certificate() == renewed.der());
    client.check("BLPOP list 0.01 -> nil[]");
}
