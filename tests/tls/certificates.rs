use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::symlink;

use rcgen::{ExtendedKeyUsagePurpose, date_time_ymd};

use crate::fixtures::{Authority, FILES, Identity, Secured};
use crate::support::{Folder, Server, eventually};

#[test]
fn clients_certificates_are_required_optional_or_ignored() {
    let mut tls = Secured::start(&[]);
    let good = tls.authority.issue();
    let bad = [
        Authority::new("first").issue(),
        tls.authority.issue_with(|params| params.not_after = date_time_ymd(2001, 1, 1)),
        tls.authority.issue_with(|params| params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth]),
    ];
    for (mode, admits_none, admits_bad) in [("yes", false, false), ("optional", true, false), ("no", true, true)] {
        tls.admin.check(&format!("CONFIG SET tls-auth-clients {mode} -> OK"));
        assert!(tls.admits(Some(&good)), "{mode}");
        assert_eq!(tls.admits(None), admits_none, "{mode}");
        assert_eq!(bad.each_ref().map(|identity| tls.admits(Some(identity))), [admits_bad; 3], "{mode}");
    }
    tls.admin.await_info("tls_handshake_failures", 14);
}

#[test]
fn a_certificate_does_not_stand_in_for_the_password() {
    let mut tls = Secured::start(&[]);
    tls.admin.check("CONFIG SET requirepass secret -> OK");
    tls.client().check("GET k -> -NOAUTH...\nAUTH secret -> OK\nGET k -> nil");
}

#[test]
fn a_folder_adds_authorities() {
    let (mut tls, second) = (Secured::start(&[]), Authority::new("second"));
    assert!(!tls.admits(Some(&second.issue())));
    tls.server.folder.write("more/second.pem", second.certificate());
    tls.server.folder.write("more/README", "no certificate");
    tls.server.folder.write("more/deeper/ignored", "");
    tls.admin.check("CONFIG SET tls-ca-cert-dir more -> OK");
    assert!(tls.admits(Some(&second.issue())) && tls.admits(Some(&tls.authority.issue())));
    tls.admin.check(r#"CONFIG SET tls-ca-cert-file "" -> OK"#);
    assert!(tls.admits(Some(&second.issue())) && !tls.admits(Some(&tls.authority.issue())));
}

#[test]
fn unusable_files_stop_start_up_and_are_named() {
    let authority = Authority::new("first");
    let (folder, other_key) = (authority.folder(), authority.issue().key);
    folder.write("other.key", &other_key);
    folder.write("encrypted.key", other_key.replace("PRIVATE", "ENCRYPTED PRIVATE"));
    folder.write("cut.crt", &authority.certificate()[..100]);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    for (flags, cause) in [
        (&["--tls-cert-file", ""][..], "tls-port needs tls-cert-file"),
        (&["--tls-cert-file", "absent"], "absent: No such file"),
        (&["--tls-cert-file", "."], "it is not a regular file"),
        (&["--tls-cert-file", "cut.crt"], "cut.crt: it is not valid PEM"),
        (&["--tls-key-file", "tls.crt"], "tls.crt: it holds no private key"),
        (&["--tls-key-file", "other.key"], "other.key: it is not the key of tls-cert-file"),
        (&["--tls-key-file", "encrypted.key"], "the key is encrypted"),
        (&["--tls-ca-cert-file", ""], "tls-auth-clients needs tls-ca-cert-file"),
        (&["--tls-ca-cert-file", "tls.key"], "tls.key: it holds no certificate"),
        (&["--tls-protocols", "TLSv1.2", "--tls-ciphers", "aRSA"], "no suite for this kind of key"),
        (&[], "Address already in use"),
    ] {
        let refusal = Server::refusal_in(&folder, &[&FILES[..], &["--tls-port", &port], flags].concat());
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn tls_can_be_the_only_listener() {
    let mut tls = Secured::start(&[]);
    tls.server.restart_with(&[&FILES[..], &["--port", "0", "--tls-port", Server::FREE_PORT]].concat());
    tls.port = tls.server.port;
    assert_eq!(tls.client().info("tcp_port").number(), i64::from(tls.port));
    assert_eq!(tls.server.log().matches("Listening on").count(), 1);
}

#[test]
fn config_set_reloads_the_files_or_changes_nothing() {
    let mut tls = Secured::start(&["--tls-auto-reload-interval", "0"]);
    let (mut earlier, old, new) = (tls.client(), tls.shown_certificate(), tls.authority.issue());
    earlier.check("PING -> PONG");
    tls.server.folder.write("tls.crt", &new.certificate);
    tls.admin.check(
        r#"CONFIG SET tls-cert-file tls.crt timeout 99 -> -ERR CONFIG SET failed (possibly related to argument 'tls-cert-file') - Unable to update TLS...
        CONFIG GET timeout -> ["timeout", "0"]"#,
    );
    assert_eq!(tls.shown_certificate(), old);

    tls.server.folder.write("tls.key", &new.key);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    tls.admin
        .check(&format!("CONFIG SET tls-port {} -> -ERR CONFIG SET failed...", taken.local_addr().unwrap().port()));
    assert_eq!(tls.shown_certificate(), old);
    tls.admin.check("CONFIG SET tls-cert-file tls.crt -> OK");
    assert_eq!(tls.shown_certificate(), new.der());

    tls.move_port();
    tls.client().check("CONFIG SET tls-port 0 -> OK");
    eventually("the port closes", || TcpStream::connect(("127.0.0.1", tls.port)).is_err());
    earlier.check("PING -> PONG");
}

/// As the kubelet updates a Secret's volume: each file is a link through `..data`, and that link is replaced.
fn publish(folder: &Folder, version: &str, identity: &Identity, authorities: &str) {
    for (name, text) in [("tls.crt", &*identity.certificate), ("tls.key", &identity.key), ("ca.crt", authorities)] {
        folder.write(&format!("{version}/{name}"), text);
        _ = symlink(format!("..data/{name}"), folder.path(name));
    }
    symlink(version, folder.path("..data_tmp")).unwrap();
    fs::rename(folder.path("..data_tmp"), folder.path("..data")).unwrap();
}

#[test]
fn a_swapped_secret_is_noticed_and_a_bad_one_is_not_used() {
    let (folder, first, second) = (Folder::new(), Authority::new("first"), Authority::new("second"));
    let (old, new, authorities) = (first.issue(), first.issue(), first.certificate());
    publish(&folder, "..1", &old, &authorities);
    let tls = Secured::start_in(&folder, first, &["--tls-auto-reload-interval", "1"]);
    let mut earlier = tls.client();
    earlier.check("PING -> PONG");

    publish(&folder, "..2", &Identity { certificate: new.certificate.clone(), key: old.key.clone() }, &authorities);
    tls.server.await_log("# Cannot reload the TLS files, so the old ones stay");
    assert_eq!(tls.shown_certificate(), old.der());
    assert!(!tls.admits(Some(&second.issue())));

    publish(&folder, "..3", &new, &(authorities + &second.certificate()));
    tls.server.await_log("The TLS files have changed");
    assert_eq!(tls.shown_certificate(), new.der());
    assert!(tls.admits(Some(&second.issue())));
    earlier.check("PING -> PONG");
}
