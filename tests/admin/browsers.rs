//! The headers that a browser sends for another site's page. Every request here goes to the test's own server.

use crate::fixtures::*;

#[test]
fn every_route_refuses_another_sites_page_even_with_a_password() {
    let (server, _) = start(&["--requirepass", "secret"]);
    let own = format!("127.0.0.1:{}", server.admin_port);
    for (_, request) in guarded_routes(&server) {
        for (name, value) in [
            ("Sec-Fetch-Site", "cross-site"),
            ("Sec-Fetch-Site", "same-site"),
            ("Origin", "http://other.example"),
            ("Origin", "null"),
            ("Origin", "http://127.0.0.1:1"),
            ("Origin", &format!("http://{own}.other.example")),
            ("Referer", &format!("http://other.example/{own}")),
        ] {
            let response = request.clone().user("default", "secret").header(name, value).send();
            response.problem(403);
            assert_eq!(response.header("access-control-allow-origin"), None);
        }
    }
}

#[test]
fn the_servers_own_page_and_the_address_bar_are_served() {
    let (server, _) = start(&[]);
    let (request, own) = (server.request("GET", "/v1/info"), format!("http://127.0.0.1:{}", server.admin_port));
    request.clone().header("Origin", &own).send().ok();
    request.clone().header("Referer", &format!("{own}/#keys")).send().ok();
    request.clone().header("Sec-Fetch-Site", "none").send().ok();
    // As behind a proxy that rewrites `Host`.
    request.header("Sec-Fetch-Site", "same-origin").header("Origin", "https://proxy.example").send().ok();
}

#[test]
fn a_public_name_needs_a_real_password() {
    let (server, mut client) = start(&[]);
    client.check("ACL SETUSER open on nopass +@all ~* -> OK \n ACL SETUSER locked on >secret +@all ~* -> OK");
    for (route, request) in guarded_routes(&server) {
        let request = request.header("Host", "rebound.example:8080").header("Sec-Fetch-Site", "same-origin");
        request.send().problem(403);
        request.clone().user("default", "made up").send().problem(403);
        request.clone().user("open", "made up").send().problem(403);
        assert_ne!(request.user("locked", "secret").send().status, 403, "{route}");
    }
}

#[test]
fn addresses_private_names_and_listed_names_need_no_password() {
    let (server, mut client) = start(&[]);
    let status = |host| server.request("GET", "/v1/info").header("Host", host).send().status;
    for host in ["localhost:1", "[::1]:1", "192.0.2.1", "cache", "a.localhost", "a.b.svc", "a.b.svc.cluster.local."] {
        assert_eq!(status(host), 200, "{host}");
    }
    for host in ["localhost.example", "127.0.0.1.example", "a.svc.example", "a.notinternal", "cache.example"] {
        assert_eq!(status(host), 403, "{host}");
    }
    client.check("CONFIG SET admin-hosts cache.example -> OK");
    assert_eq!([status("Cache.Example:1"), status("a.cache.example"), status("not a name")], [200, 403, 400]);
}

#[test]
fn no_response_may_be_kept_framed_sniffed_or_shared() {
    let (server, _) = start(&[]);
    let preflight = server.request("OPTIONS", "/v1/config").header("Origin", "http://other.example").send();
    preflight.problem(405);
    for response in [server.get("/v1/info"), server.get("/nothing"), preflight] {
        assert_eq!(response.header("cache-control"), Some("no-store"));
        assert_eq!(response.header("x-content-type-options"), Some("nosniff"));
        assert_eq!(response.header("cross-origin-resource-policy"), Some("same-origin"));
        assert!(response.header("content-security-policy").unwrap().contains("frame-ancestors 'none'"));
        assert!(response.headers.iter().all(|(name, _)| !name.starts_with("access-control-")));
    }
}
