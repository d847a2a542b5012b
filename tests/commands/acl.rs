use crate::support::{Client, Server, check};

/// A server, its default user's client, and a client of the user `app`, which has these rules.
pub fn with_app(rules: &str) -> (Server, Client, Client) {
    let server = Server::start(&[]);
    let (mut admin, mut app) = (server.client(), server.client());
    admin.check(&format!("ACL SETUSER app on >secret {rules} -> OK"));
    app.check("AUTH app secret -> OK");
    (server, admin, app)
}

#[test]
fn a_user_must_be_on_and_give_one_of_its_passwords() {
    let hash = "2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b";
    check(&format!(
        r#"
        ACL SETUSER app >first #{hash} +acl  -> OK
        AUTH app first                       -> -WRONGPASS invalid username-password pair or user is disabled.
        ACL SETUSER app on                   -> OK
        AUTH app wrong                       -> -WRONGPASS...
        AUTH app {hash}                      -> -WRONGPASS...
        ACL WHOAMI                           -> "default"
        AUTH app first                       -> OK
        HELLO 2 AUTH app secret              -> [...
        ACL WHOAMI                           -> "app"
        ACL SETUSER app <first !{hash}       -> OK
        AUTH app first                       -> -WRONGPASS...
        AUTH app ""                          -> -WRONGPASS...
        ACL SETUSER app nopass               -> OK
        AUTH app anything                    -> OK
        RESET                                -> RESET
        ACL WHOAMI                           -> "default"
        "#
    ));
}

#[test]
fn requirepass_is_the_password_of_the_default_user() {
    let server = Server::start(&["--requirepass", "first"]);
    let mut admin = server.client();
    admin.check("AUTH first -> OK \n ACL SETUSER default >second -> OK \n CONFIG SET hz 20 -> OK");
    server.client().check("AUTH second -> OK");
    admin.check("CONFIG SET requirepass first -> OK");
    server.client().check("AUTH second -> -WRONGPASS... \n AUTH first -> OK");
    admin.check("ACL SETUSER default nopass -> OK");
    server.client().check("PING -> PONG");
    admin.check("ACL SETUSER default off -> OK");
    server.client().check("PING -> -NOAUTH... \n AUTH default x -> -WRONGPASS...");
}

#[test]
fn commands_are_allowed_by_name_category_subcommand_and_first_argument() {
    let (_server, mut admin, mut app) = with_app("~* +@string -append +client -client|list +select|1");
    app.check(
        r#"
        SET k v         -> OK
        APPEND k v      -> -NOPERM User app has no permissions to run the 'append' command
        LPUSH l v       -> -NOPERM...
        CLIENT GETNAME  -> nil
        CLIENT LIST     -> -NOPERM User app has no permissions to run the 'client|list' command
        SELECT 2        -> -NOPERM...
        SELECT 1        -> OK
        "#,
    );
    admin.check("ACL SETUSER app -@connection -> OK");
    app.check("SELECT 1 -> -NOPERM... \n CLIENT GETNAME -> -NOPERM... \n HELLO -> [...");
}

#[test]
fn keys_need_the_rights_that_the_command_uses() {
    with_app("+@all %R~r* %W~w* ~both*").2.check(
        r#"
        GET r                          -> nil
        SET r v                        -> -NOPERM No permissions to access a key
        SET w v                        -> OK
        GET w                          -> -NOPERM...
        SET w v GET                    -> -NOPERM...
        STRLEN w                       -> 1
        EXISTS r w other               -> -NOPERM...
        COPY r w                       -> 0
        COPY w both                    -> -NOPERM...
        MSET w other both other        -> OK
        ZUNIONSTORE w 2 r other        -> -NOPERM...
        ZUNIONSTORE w 3 r other        -> -ERR syntax error
        SORT r STORE w STORE other     -> -NOPERM...
        SORT r BY nosort               -> []
        SORT r BY r*                   -> -ERR BY option of SORT denied due to insufficient ACL permissions.
        SORT_RO r GET r*               -> -ERR GET option of SORT denied due to insufficient ACL permissions.
        ACL SETUSER app (+sort %R~*)   -> OK
        SORT r BY r* GET r*            -> []
        SORT r BY r* STORE w           -> -ERR BY option...
        "#,
    );
}

#[test]
fn a_request_must_fit_one_selector_wholly() {
    let (_server, mut admin, mut app) = with_app(r#"+get ~a ( +mget ~a ~b ) "(+mget ~c)""#);
    app.check("MGET a b -> [nil, nil] \n MGET c -> [nil] \n MGET a c -> -NOPERM... \n GET b -> -NOPERM...");
    admin.check(
        r#"
        ACL DRYRUN app MGET a b c       -> "User app has no permissions to access the 'c' key"
        ACL DRYRUN app GET a            -> OK
        ACL DRYRUN app GET              -> -ERR wrong number of arguments for 'get' command
        ACL DRYRUN app FETCH            -> -ERR Command 'FETCH' not found
        ACL DRYRUN nobody GET a         -> -ERR User 'nobody' not found
        ACL SETUSER app clearselectors  -> OK
        ACL DRYRUN app MGET a           -> "User app has no permissions to run the 'mget' command"
        "#,
    );
}

#[test]
fn a_subscriber_is_closed_when_it_loses_a_channel() {
    let (server, mut admin, mut app) = with_app("+@all &news:* &alerts");
    app.check(
        r#"
        PUBLISH news:1 other    -> 0
        SPUBLISH other hello    -> -NOPERM No permissions to access a channel
        SUBSCRIBE alerts other  -> -NOPERM...
        PSUBSCRIBE news:1*      -> -NOPERM...
        PSUBSCRIBE news:*       -> ["psubscribe", "news:*", 1]
        "#,
    );
    let mut other = server.client();
    other.check("AUTH app secret -> OK \n SSUBSCRIBE alerts -> [...");
    admin.check("ACL SETUSER app resetchannels &news* (&alerts) -> OK \n SPUBLISH alerts hello -> 1");
    app.expect("(closed)");
    other.expect(r#"["smessage", "alerts", "hello"]"#);
}

#[test]
fn queued_and_blocked_commands_are_checked_again() {
    let (_server, mut admin, mut app) = with_app("+@all ~a ~b");
    app.check("MULTI -> OK \n SET c 1 -> -NOPERM... \n EXEC -> -EXECABORT...");
    app.check("MULTI -> OK \n SET a 1 -> QUEUED \n SET b 1 -> QUEUED");
    admin.check("ACL SETUSER app resetkeys ~a ~list -> OK");
    app.check("EXEC -> [OK, -NOPERM ACLs rules changed between the moment the transaction was accumulated...");
    app.send("BLPOP list 0");
    admin.await_info("blocked_clients", 1);
    admin.check("ACL SETUSER app resetkeys -> OK \n RPUSH list v -> 1 \n LLEN list -> 1 \n EXISTS b -> 0");
    app.expect("-NOPERM No permissions to access a key");
}

#[test]
fn clients_are_listed_and_closed_by_user() {
    let (server, mut admin, mut app) = with_app("+@all ~*");
    let listed = admin.call("CLIENT LIST USER app").text();
    assert!(listed.lines().count() == 1 && listed.contains(" user=app "), "{listed}");
    admin.check("CLIENT KILL USER nobody -> -ERR No such user 'nobody' \n CLIENT KILL USER app -> 1");
    app.expect("(closed)");

    let [mut idle, mut deleter] = [server.client(), server.client()];
    idle.check("AUTH app secret -> OK");
    deleter.check(
        "
        AUTH app secret          -> OK
        ACL DELUSER app default  -> -ERR The 'default' user cannot be removed
        MULTI                    -> OK
        ACL DELUSER app nobody   -> QUEUED
        SET k v                  -> QUEUED
        EXEC                     -> [1, -NOPERM...
        ",
    );
    [idle, deleter].iter_mut().for_each(|client| client.expect("(closed)"));
    admin.check(r#"ACL USERS -> ["default"]"#);
}

#[test]
fn users_are_described_as_rules() {
    check(
        r#"
        ACL SETUSER a on nopass %R~k %W~k %W~w &c +GET -@hash +client|id +client -get (+set ~s) -> OK
        ACL LIST       -> ["user a on nopass ~k %W~w resetchannels &c -@all -@hash +client -get (~s resetchannels -@all +set)", "user default on nopass ~* &* +@all"]
        CONFIG SET acl-pubsub-default allchannels -> OK
        ACL SETUSER a reset () -> OK
        ACL GETUSER a  -> ["flags", ["off"], "passwords", [], "commands", "-@all", "keys", "", "channels", "&*", "selectors", [["commands", "-@all", "keys", "", "channels", "&*"]]]
        HELLO 3        -> %[...
        ACL GETUSER a  -> %["flags", ~["off"], ...
        ACL GETUSER b  -> nil
        ACL CAT transaction ~> ["discard", "exec", "multi", "unwatch", "watch"]
        ACL CAT        -> ["keyspace", "read", ...
        ACL CAT none   -> -ERR Unknown category 'none'
        "#,
    );
}

#[test]
fn a_bad_rule_changes_nothing() {
    check(
        r#"
        ACL SETUSER a on frob          -> -ERR Error in ACL SETUSER modifier 'frob': Syntax error
        ACL SETUSER a +fetch           -> -ERR Error in ACL SETUSER modifier '+fetch': Unknown command or category name in ACL
        ACL SETUSER a -select|0        -> -ERR Error in ACL SETUSER modifier '-select|0': Unknown command...
        ACL SETUSER a +config|get|hz   -> -ERR Error in ACL SETUSER modifier '+config|get|hz': Allowing first-arg...
        ACL SETUSER a ~* ~k            -> -ERR Error in ACL SETUSER modifier '~k': Adding a pattern after the * pattern...
        ACL SETUSER a %~k              -> -ERR Error in ACL SETUSER modifier '%~k': Syntax error
        ACL SETUSER a "~k +@all"       -> -ERR Error in ACL SETUSER modifier '~k +@all': Syntax error
        ACL SETUSER a "(~k) +@all)"    -> -ERR Error in ACL SETUSER modifier '(~k) +@all)': Syntax error
        ACL SETUSER a (on)             -> -ERR Error in ACL SETUSER modifier '(on)': Syntax error
        ACL SETUSER a (+get            -> -ERR Unmatched parenthesis in acl selector starting at '(+get'.
        ACL SETUSER a #abc             -> -ERR Error in ACL SETUSER modifier '#abc': The password hash must be...
        ACL SETUSER a <none            -> -ERR Error in ACL SETUSER modifier '<(redacted)': The password you are trying...
        ACL SETUSER "a b"              -> -ERR Usernames can't contain spaces or null characters
        ACL SETUSER default -@all frob -> -ERR...
        ACL LIST                       -> ["user default on nopass ~* &* +@all"]
        ACL SAVE                       -> -ERR This Redis instance is not configured to use an ACL file...
        "#,
    );
}

#[test]
fn denials_are_logged_grouped_and_counted() {
    let (_server, mut admin, mut app) = with_app("+get +multi +publish");
    for request in ["PING", "GET k", "PING", "AUTH app wrong", "PUBLISH c m", "MULTI", "PING"] {
        app.call(request);
    }
    let log = admin.call("ACL LOG");
    let summaries: Vec<_> =
        log.items().iter().map(|entry| [1, 3, 5, 7, 9].map(|at| entry.texts()[at].clone())).collect();
    let expected = [
        ["1", "command", "multi", "ping", "app"],
        ["1", "channel", "toplevel", "c", "app"],
        ["1", "auth", "toplevel", "AUTH", "app"],
        ["2", "command", "toplevel", "ping", "app"],
        ["1", "key", "toplevel", "k", "app"],
    ];
    assert_eq!(summaries, expected);
    let counts =
        ["auth", "cmd", "key", "channel"].map(|kind| admin.info(&format!("acl_access_denied_{kind}")).number());
    assert_eq!(counts, [1, 3, 1, 1]);

    admin.check("CONFIG SET acllog-max-len 1 -> OK");
    app.call(&format!("GET {}", "k".repeat(5000)));
    assert!(matches!(admin.call("ACL LOG").items(), [only] if only.texts()[7].len() == 1024));
    admin.check("ACL LOG 0 -> [] \n ACL LOG RESET -> OK \n ACL LOG -> []");
}

#[test]
fn passwords_reach_no_log() {
    let server = Server::start(&["--slowlog-log-slower-than", "0", "--loglevel", "debug"]);
    let (mut client, mut monitor) = (server.client(), server.client());
    monitor.check("MONITOR -> OK");
    let many = format!("ACL SETUSER app on +@all{}", " >hunter2".repeat(100));
    for request in [
        &many,
        "ACL SETUSER app <hunter22",
        "ACL DRYRUN app AUTH hunter2",
        "AUTH app hunter22",
        "HELLO 2 AUTH app hunter2",
        "ECHO end",
    ] {
        client.call(request);
    }
    let mut seen = format!("{}{}{}", client.call("SLOWLOG GET -1"), client.call("ACL LOG"), server.log());
    assert!(seen.contains("SETUSER"));
    while !seen.ends_with(r#""end""#) {
        seen += &monitor.read().text();
    }
    assert!(!seen.contains("hunter2"), "{seen}");
}

#[test]
fn generated_passwords_have_the_length_asked_for() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let passwords = ["", "", "1", "9", "4096"].map(|bits| client.call(&format!("ACL GENPASS {bits}")).text());
    assert_eq!(passwords.each_ref().map(String::len), [64, 64, 1, 3, 1024]);
    assert_ne!(passwords[0], passwords[1]);
    client.check("ACL GENPASS 0 -> -ERR ACL GENPASS argument... \n ACL GENPASS 4097 -> -ERR ACL GENPASS argument...");
}

#[test]
fn no_password_reaches_a_monitor_a_log_or_an_error_from_a_request_of_any_shape() {
    let server = Server::start(&["--slowlog-log-slower-than", "0", "--rename-command", "AUTH", "LOGIN"]);
    let (mut client, mut monitor) = (server.client(), server.client());
    monitor.check("MONITOR -> OK");
    let mut told = client.pipeline([
        format!("HELLO 2 {}AUTH nobody hunter2", "SETNAME n ".repeat(40)),
        "HELLO 2 nobody hunter2".to_owned(),
        "HELLO 2 ATUH nobody hunter2".to_owned(),
        "AUTH nobody hunter2".to_owned(),
        "LOGIN nobody hunter2".to_owned(),
        "ACL SETUSER a <hunter2".to_owned(),
        format!("ACL SETUSER a >{}", "hunter2".repeat(300)),
        "ACL SETUSER a (+get >hunter2)".to_owned(),
        "ACL SETUSER a (>hunter2".to_owned(),
    ]);
    assert!(told.iter().all(|reply| reply.text().starts_with('-')));
    told.extend(client.pipeline(["SLOWLOG GET -1", "ACL LOG", "ECHO end"].map(String::from)));
    told.extend(std::iter::repeat_with(|| monitor.read()).take_while(|line| !line.text().ends_with(r#""end""#)));
    for text in told.iter().map(ToString::to_string).chain([server.log()]) {
        assert!(!text.contains("hunter2"), "{text}");
    }
}

#[test]
fn the_right_to_read_is_no_right_to_run_scripts() {
    let (_server, mut admin, mut app) = with_app("~* +@read");
    for request in ["EVAL_RO 'return 1' 0", "EVALSHA_RO abc 0", "FCALL_RO f 0"] {
        app.check(&format!("{request} -> -NOPERM..."));
    }
    admin.check("ACL SETUSER app -@all +@scripting -@read -> OK");
    app.check("EVAL_RO 'return 1' 0 -> 1");
}
