//! The admin API, over real connections.

#[path = "../support/mod.rs"]
mod support;

#[test]
fn a_new_server_is_alive_and_ready() {
    let server = support::Server::start_admin(&[]);
    server.get("/healthz").ok();
    server.get("/readyz").ok();
    server.get("/nothing").problem(404);
}
