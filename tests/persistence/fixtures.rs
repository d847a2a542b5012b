//! Data and files that several subjects use.

use crate::support::{Client, Folder, Reply, Server};

pub const RDB: &str = "dump.rdb";
pub const MANIFEST: &str = "appendonlydir/appendonly.aof.manifest";
/// An AOF's files until its first rewrite.
pub const BASE: &str = "appendonlydir/appendonly.aof.1.base.rdb";
pub const INCREMENT: &str = "appendonlydir/appendonly.aof.1.incr.aof";

pub const AOF_ON: &[&str] = &["--appendonly", "yes", "--save", ""];

pub fn aof_on_with<'a>(flags: &[&'a str]) -> Vec<&'a str> {
    [AOF_ON, flags].concat()
}

/// Adds small and large values of every type to databases 0 and 9, some with deadlines.
pub fn fill(client: &mut Client) {
    for database in [9, 0] {
        let mut requests = vec![
            format!("SELECT {database}"),
            format!("MSET number -7{database} binary \"\\x00\\r\\n\\xff\" empty \"\" long {}", "ab".repeat(500)),
            "SET fleeting v EX 5000".to_owned(),
            "ZADD extremes -inf low inf high 1e-300 tiny".to_owned(),
        ];
        for count in [3, 700] {
            let items = |item: fn(usize) -> String| (0..count).map(item).collect::<Vec<_>>().join(" ");
            requests.extend([
                format!("RPUSH list:{count} {}", items(|n| format!("element-of-a-list-{n}"))),
                format!("HSET hash:{count} {}", items(|n| format!("field{n} {n}"))),
                format!("SADD integers:{count} {}", items(|n| n.to_string())),
                format!("SADD set:{count} {}", items(|n| format!("member{n}"))),
                format!("ZADD sorted:{count} {}", items(|n| format!("{n}.1 member{n}"))),
                format!("EXPIRE hash:{count} 9000"),
            ]);
        }
        client.pipeline(requests).iter().for_each(|reply| assert!(!reply.text().starts_with('-'), "{reply}"));
    }
}

pub fn digest(server: &Server) -> Reply {
    server.client().call("DEBUG DIGEST")
}

#[track_caller]
pub fn assert_survives_a_kill(server: &mut Server) {
    let before = digest(server);
    server.restart();
    assert_eq!(digest(server), before);
}

/// Another server, which has loaded a copy of this one's RDB file.
pub fn load_saved(server: &Server) -> Server {
    Server::start_in(&Folder::with_files([(RDB, server.folder.read(RDB))]), &[])
}

/// The RDB file of a server that has had this conversation.
pub fn rdb_after(conversation: &str) -> Vec<u8> {
    let server = Server::start(&[]);
    server.client().check(&format!("{conversation} \n SAVE -> OK"));
    server.folder.read(RDB)
}

/// An AOF's bytes, for commands with `; ` between them.
pub fn resp(commands: &str) -> Vec<u8> {
    let encode = |command: &str| {
        let words: Vec<_> = command.split(' ').map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
        format!("*{}\r\n{}", words.len(), words.concat())
    };
    commands.split_terminator("; ").map(encode).collect::<String>().into_bytes()
}

/// An AOF of a base and these increments.
pub fn aof_of(base: &[u8], increments: &[&[u8]]) -> Folder {
    let folder = Folder::with_files([(BASE, base)]);
    let mut manifest = "file appendonly.aof.1.base.rdb seq 1 type b\n".to_owned();
    for (sequence, increment) in (1..).zip(increments) {
        folder.write(&format!("appendonlydir/appendonly.aof.{sequence}.incr.aof"), increment);
        manifest += &format!("file appendonly.aof.{sequence}.incr.aof seq {sequence} type i\n");
    }
    folder.write(MANIFEST, manifest);
    folder
}

pub fn temporary_files(folder: &Folder) -> Vec<String> {
    folder.names().into_iter().filter(|name| name.contains("temp-")).collect()
}

/// No file can be renamed over a folder, not even by root.
pub fn obstruct_saves(server: &Server) {
    std::fs::create_dir(server.path(RDB)).unwrap();
}

pub fn unobstruct_saves(server: &Server) {
    std::fs::remove_dir(server.path(RDB)).unwrap();
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "\nexpected {part}\nin {text}");
}

#[track_caller]
pub fn assert_info(client: &mut Client, fields: &str) {
    let info = client.call("INFO all").text();
    fields.split_whitespace().for_each(|field| assert_contains(&info, &format!("\n{field}\r")));
}
