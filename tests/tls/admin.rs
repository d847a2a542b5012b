use rustls::ALL_VERSIONS;

use crate::fixtures::{Authority, Identity, Secured};
use crate::support::http::Response;
use crate::support::{Server, eventually};

/// Its streams lead to the admin port.
fn start(flags: &[&str]) -> Secured {
    let mut tls = Secured::start(&[&["--admin-port", Server::ADMIN_PORT, "--admin-tls", "yes"], flags].concat());
    tls.admin.check("CONFIG SET tls-port 0 -> OK");
    tls.port = tls.server.admin_port;
    tls
}

fn get(tls: &Secured, identity: Option<&Identity>, path: &str) -> Option<Response> {
    tls.server.request("GET", path).send_over(tls.stream_as(identity, ALL_VERSIONS))
}

#[test]
fn only_the_open_routes_do_without_a_clients_certificate() {
    let mut tls = start(&[]);
    get(&tls, Some(&tls.authority.issue()), "/v1/info").unwrap().ok();
    get(&tls, None, "/readyz").unwrap().ok();
    assert!(get(&tls, None, "/v1/info").unwrap().problem(403)["detail"].to_string().contains("certificate"));
    assert!(get(&tls, Some(&Authority::new("other").issue()), "/v1/info").is_none());
    assert!(tls.server.request("GET", "/readyz").send_over(tls.socket()).is_none(), "plain HTTP is served");

    for setting in ["optional", "no"] {
        tls.admin.check(&format!("CONFIG SET tls-auth-clients {setting} -> OK"));
        get(&tls, None, "/v1/info").unwrap().ok();
    }
}

#[test]
fn a_certificate_is_no_password() {
    let mut tls = start(&[]);
    tls.admin.check("CONFIG SET requirepass secret -> OK");
    get(&tls, Some(&tls.authority.issue()), "/v1/info").unwrap().problem(401);
    tls.server.request("GET", "/v1/info").user("default", "secret").send_over(tls.stream()).unwrap().ok();
}

#[test]
fn a_renewed_certificate_is_served_with_no_restart() {
    let tls = start(&["--tls-auto-reload-interval", "1"]);
    let new = tls.authority.issue();
    tls.server.folder.write("tls.crt", &new.certificate);
    tls.server.folder.write("tls.key", &new.key);
    eventually("the new certificate is shown", || {
        let mut stream = tls.stream();
        tls.server.request("GET", "/healthz").send_over(&mut stream).unwrap().ok();
        stream.conn.peer_certificates().unwrap()[0] == new.der()
    });
}

#[test]
fn it_can_be_turned_off_and_on_and_needs_a_certificate() {
    let mut tls = start(&[]);
    tls.admin.check("CONFIG SET admin-tls no -> OK");
    tls.server.get("/v1/info").ok();
    tls.admin.check("CONFIG SET admin-tls yes -> OK");
    get(&tls, None, "/healthz").unwrap().ok();

    assert!(Server::refusal(&["--admin-tls", "yes"]).contains("admin-tls needs tls-cert-file"));
    let plain = Server::start_admin(&[]);
    let refusal = plain.request("PATCH", "/v1/config").json(&serde_json::json!({"admin-tls": true})).send();
    assert_eq!(refusal.problem(400)["field"], "admin-tls");
    plain.get("/healthz").ok();
}
