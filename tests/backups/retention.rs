//! Pruning, and instances that share a URL.

use std::fs;

use crate::stores::{Store, assert_says, await_shipped, back_up, complete_names, listing, time_of};
use crate::support::eventually;

on_each_store!(the_newest_are_kept_with_their_log, two_instances_at_one_url_leave_each_other_alone);

fn the_newest_are_kept_with_their_log(store: Store) {
    let server = store.shipping_server(&["--backup-keep-count", "2"]);
    let times = ["a", "b", "c"].map(|name| {
        back_up(&server, name);
        server.client().check(&format!("SET k after-{name} -> OK"));
        // So that the next backup begins in another segment.
        [(); 2].map(|()| await_shipped(&server))[0]
    });
    eventually("the others go", || complete_names(&server) == ["c", "b"] && store.objects(".rdb").len() == 2);
    let has_early_log =
        || store.objects(".resp").iter().any(|path| fs::read_to_string(path).is_ok_and(|it| it.contains("after-a")));
    eventually("their log goes", || !has_early_log());
    assert_says(&store.refusal(&["--restore-time", &times[0].to_string()]), &["outside the window"]);
    store.restore_to(times[1]).client().check("GET k -> \"after-b\"");
    store.restore_to(times[2]).client().check("GET k -> \"after-c\"");
}

#[test]
fn the_backup_that_the_oldest_wanted_moment_needs_is_kept_however_old() {
    let store = Store::folder();
    let server = store.shipping_server(&[]);
    let mut client = server.client();
    let needed = back_up(&server, "needed");
    client.let_pass_ms(10_000);
    await_shipped(&server);
    client.check("CONFIG SET backup-keep-seconds 10 -> OK");
    back_up(&server, "new");
    eventually("the first goes", || complete_names(&server) == ["new", "needed"]);
    assert_eq!(time_of(&listing(&server)["windows"][0]["from"]), time_of(&needed["time"]));
}

#[test]
fn nothing_is_pruned_while_something_is_damaged() {
    let store = Store::folder();
    let server = store.server(&[]);
    ["a", "b"].into_iter().for_each(|name| _ = back_up(&server, name));
    fs::write(&store.objects("b.json")[0], "{").unwrap();
    server.client().check("CONFIG SET backup-keep-count 1 -> OK");
    back_up(&server, "c");
    server.await_log("Nothing is pruned until");
    assert_says(listing(&server)["error"].as_str().unwrap(), &["b.json is damaged"]);
    assert_eq!((complete_names(&server), store.objects(".rdb").len()), (vec!["c".to_owned(), "a".to_owned()], 3));
}

fn two_instances_at_one_url_leave_each_other_alone(store: Store) {
    let servers = [(); 2].map(|()| store.shipping_server(&["--backup-keep-count", "1"]));
    for name in ["first", "second"] {
        for server in &servers {
            server.client().check(&format!("SET port {} -> OK", server.port));
            back_up(server, name);
        }
    }
    let locations = servers.each_ref().map(|server| listing(server)["location"].as_str().unwrap().to_owned());
    assert_says(&store.refusal(&[]), &["2 instances have backups there", &locations[0], &locations[1]]);
    for (server, location) in servers.iter().zip(&locations) {
        server.client().check("SET later 1 -> OK");
        await_shipped(server);
        eventually("its own are pruned", || complete_names(server) == ["second"]);
        let restored = store.restore(&["--restore-from", &format!("{location}/")]);
        restored.client().check(&format!("MGET port later -> [\"{}\", \"1\"]", server.port));
    }
}

#[test]
fn a_server_that_keeps_restarting_empty_pushes_no_backup_out() {
    let store = Store::folder();
    let mut server = store.shipping_server(&["--save", "", "--backup-keep-count", "1"]);
    server.client().check("SET k v -> OK");
    let moment = await_shipped(&server);
    for count in 2..5 {
        server.restart();
        await_shipped(&server);
        assert_eq!(complete_names(&server).len(), count);
    }
    store.restore_to(moment).client().check("GET k -> \"v\"");
}
