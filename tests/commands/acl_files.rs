//! Users and renamed commands that come from files.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::{Folder, Server};

#[test]
fn an_acl_file_is_read_as_editors_save_it() {
    let text = "\u{feff}# Who may do what\r\n\r\n  USER\tapp  on >it's\"é ~* +get -slaveof ( +set ~k )  \r\nuser off";
    for bytes in [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let server = Server::start_in(&Folder::with_files([("users.acl", bytes)]), &["--aclfile", "users.acl"]);
        server.client().check(
            r#"
            ACL USERS           -> ["app", "default", "off"]
            AUTH app "it's\"é"  -> OK
            SET k v             -> OK
            SET other v         -> -NOPERM...
            "#,
        );
    }
}

#[test]
fn a_bad_acl_file_stops_start_up_without_showing_a_password() {
    for (text, cause) in [
        ("\nuser app on hunter2", "users.acl, line 2: Error in rule 2: Syntax error"),
        (">hunter2", "users.acl, line 1: it should start with user keyword"),
    ] {
        let refusal = Server::refusal_in(&Folder::with_files([("users.acl", text)]), &["--aclfile", "users.acl"]);
        assert!(refusal.contains(cause) && !refusal.contains("hunter2"), "{refusal}");
    }
    assert!(Server::refusal(&["--aclfile", "users.acl"]).contains("users.acl': No such file"));
}

#[test]
fn loading_replaces_every_user_or_none() {
    let folder = Folder::with_files([("users.acl", "user kept on nopass +ping\nuser gone on nopass +ping")]);
    let server = Server::start_in(&folder, &["--aclfile", "users.acl"]);
    let [mut admin, mut kept, mut gone] = [(); 3].map(|()| server.client());
    kept.check("AUTH kept x -> OK");
    gone.check("AUTH gone x -> OK");
    folder.write("users.acl", "user kept on nopass +echo\nuser kept");
    assert!(admin.call("ACL LOAD").text().contains("line 2: Duplicate user 'kept' found"));
    [&mut kept, &mut gone].into_iter().for_each(|client| client.check("PING -> PONG"));
    folder.write("users.acl", "user kept on nopass +echo");
    admin.check("ACL LOAD -> OK");
    kept.check("PING -> -NOPERM... \n ECHO a -> \"a\"");
    gone.expect("(closed)");
}

#[test]
fn saved_users_come_back_and_a_failed_save_says_so() {
    let folder = Folder::with_files([("acl/users", "")]);
    fs::set_permissions(folder.path("acl/users"), fs::Permissions::from_mode(0o640)).unwrap();
    let mut server = Server::start_in(&folder, &["--aclfile", "acl/users"]);
    server.client().check(r#"ACL SETUSER app on >hunter2 "~\xff'" +select|1 (+get %R~r) -> OK"#);
    server.client().check("ACL SAVE -> OK");
    assert_eq!(folder.names(), ["acl/users"]);
    assert_eq!(fs::metadata(folder.path("acl/users")).unwrap().permissions().mode() & 0o777, 0o640);
    let before = server.client().call("ACL LIST");
    server.restart();
    assert_eq!(server.client().call("ACL LIST"), before);
    fs::remove_dir_all(folder.path("acl")).unwrap();
    server.client().check("ACL SAVE -> -ERR There was an error trying to save the ACLs: No such file...");
}

#[test]
fn requirepass_guards_a_default_user_that_has_no_password_of_its_own() {
    for text in ["", "user default on nopass ~* &* +@all"] {
        let folder = Folder::with_files([("users.acl", text)]);
        let server = Server::start_in(&folder, &["--aclfile", "users.acl", "--requirepass", "secret"]);
        server.client().check("PING -> -NOAUTH... \n AUTH secret -> OK \n ACL LOAD -> OK");
        server.client().check("PING -> -NOAUTH...");
    }
    let server = Server::start(&["--user", "default", "on", ">own", "--requirepass", "secret"]);
    server.client().check("AUTH secret -> -WRONGPASS... \n AUTH own -> OK");
    assert!(server.log().contains("'requirepass' has no effect"));
}

#[test]
fn a_rewritten_configuration_has_the_running_users() {
    let text = "requirepass old\nuser gone on\nuser app on >a\nacl-pubsub-default allchannels";
    let mut server = Server::start_in(&Folder::with_files([("main.conf", text)]), &["main.conf"]);
    let mut admin = server.client();
    admin.check(
        r#"
        AUTH old                                   -> OK
        ACL DRYRUN app AUTH a                      -> OK
        ACL DELUSER gone                           -> 1
        ACL SETUSER app +publish "(~\"\xff\\ +get)" -> OK
        ACL DRYRUN app PUBLISH c m                 -> OK
        ACL SETUSER "new'" resetchannels           -> OK
        ACL SETUSER default nopass                 -> OK
        CONFIG REWRITE                             -> OK
        "#,
    );
    let before = admin.call("ACL LIST");
    server.restart();
    assert_eq!(server.client().call("ACL LIST"), before);
}

#[test]
fn rewriting_fails_rather_than_leave_an_included_user_as_it_was() {
    for change in ["ACL DELUSER app -> 1", "ACL SETUSER app off -> OK"] {
        let folder = Folder::with_files([("main.conf", "include more.conf"), ("more.conf", "user app on nopass")]);
        let server = Server::start_in(&folder, &["main.conf"]);
        server.client().check(&format!("{change} \n CONFIG REWRITE -> -ERR Rewriting config file..."));
        assert_eq!(folder.read("main.conf"), b"include more.conf");
    }
}

#[test]
fn a_renamed_command_answers_to_its_new_name_and_is_logged_under_its_real_one() {
    let text = "rename-command SET hidden-a\nrename-command GET SET\nrename-command BLPOP hidden-b\n\
                rename-command CONFIG hidden-c\nrename-command FLUSHALL ''\nrename-command SLAVEOF ''\n\
                appendonly yes\nslowlog-log-slower-than 0";
    let mut server = Server::start_in(&Folder::with_files([("main.conf", text)]), &["main.conf"]);
    let (mut client, mut waiter) = (server.client(), server.client());
    waiter.send_bytes(b"hidden-b list 0\r\n");
    client.await_info("blocked_clients", 1);
    client.check(
        r#"
        HIDDEN-A k v                      -> OK
        SET k                             -> "v"
        GET k                             -> -ERR unknown command 'GET'...
        FLUSHALL                          -> -ERR unknown command 'FLUSHALL'...
        ""                                -> -ERR unknown command ''...
        CONFIG GET hz                     -> -ERR unknown command 'CONFIG'...
        hidden-c GET hz                   -> ["hz", "10"]
        hidden-c FETCH                    -> -ERR unknown subcommand 'FETCH'...
        COMMAND LIST FILTERBY PATTERN flush* -> ["flushdb"]
        MULTI                             -> OK
        hidden-a queued v                 -> QUEUED
        RPUSH list v                      -> QUEUED
        EXEC                              -> [OK, 1]
        ACL SETUSER default -set          -> OK
        hidden-a k v                      -> -NOPERM User default has no permissions to run the 'set' command
        "#,
    );
    waiter.expect(r#"["list", "v"]"#);
    assert!(!client.call("SLOWLOG GET -1").text().to_lowercase().contains("hidden"));
    server.restart();
    server.client().check("DBSIZE -> 2");
    server.restart_with(&["--appendonly", "yes"]);
    server.client().check(r#"MGET k queued -> ["v", "v"]"#);
}
