//! The `redis` crate, in both protocols.

mod support;

use std::collections::{HashMap, HashSet};
use std::sync::mpsc;
use std::thread;

use redis::streams::StreamReadOptions;
use redis::{Connection, InfoDict, PushKind, RedisResult, Script, TypedCommands, Value};
use support::{PATIENCE, Server, eventually};

fn connect(server: &Server, protocol: u8) -> Connection {
    let url = format!("redis://127.0.0.1:{}/2?protocol=resp{protocol}", server.port);
    let connection = redis::Client::open(url).unwrap().get_connection().unwrap();
    connection.set_read_timeout(Some(PATIENCE)).unwrap();
    connection
}

/// Gives `test` a way to connect to a new server, once for each protocol.
fn in_either_protocol(test: impl Fn(&(dyn Fn() -> Connection + Sync)) -> RedisResult<()>) {
    for protocol in [2, 3] {
        let server = Server::start(&[]);
        test(&|| connect(&server, protocol)).unwrap_or_else(|error| panic!("in RESP{protocol}: {error}"));
    }
}

#[test]
fn replies_convert_to_their_types() {
    in_either_protocol(|connect| {
        let mut redis = connect();
        redis.set("text", "né")?;
        assert_eq!((redis.get("text")?, redis.get("none")?), (Some("né".to_owned()), None));
        assert!(redis.expire("text", 5000)?);
        redis.hset_multiple("hash", &[("a", 1), ("b", 2)])?;
        assert_eq!(redis.hgetall("hash")?, HashMap::from([("a".into(), "1".into()), ("b".into(), "2".into())]));
        redis.sadd("set", &["x", "y", "x"])?;
        assert_eq!(redis.smembers("set")?, HashSet::from(["x".into(), "y".into()]));
        redis.zadd_multiple("scores", &[(1.5, "low"), (f64::INFINITY, "high")])?;
        assert_eq!(redis.zscore("scores", "low")?, Some(1.5));
        assert_eq!(redis.zrange_withscores("scores", 0, -1)?, [("low".into(), 1.5), ("high".into(), f64::INFINITY)]);
        assert_eq!(redis.llen("text").unwrap_err().code(), Some("WRONGTYPE"));
        Ok(())
    });
}

#[test]
fn a_pipeline_is_answered_in_order_and_a_scan_finds_what_it_wrote() {
    in_either_protocol(|connect| {
        let (mut redis, mut pipeline) = (connect(), redis::pipe());
        for number in 0..1000 {
            pipeline.set(format!("key:{number}"), number).ignore().incr("counter", 1);
        }
        assert_eq!(pipeline.query::<Vec<u32>>(&mut redis)?, Vec::from_iter(1..=1000));
        let keys: HashSet<String> = redis.scan_match("key:*")?.collect::<RedisResult<_>>()?;
        assert_eq!(keys.len(), 1000);
        Ok(())
    });
}

#[test]
fn a_transaction_is_tried_again_after_a_conflict() {
    in_either_protocol(|connect| {
        let (mut redis, mut rival, mut seen) = (connect(), connect(), Vec::new());
        let (total,): (isize,) = redis::transaction(&mut redis, &["total"], |redis, pipeline| {
            let total = redis.get_int("total")?.unwrap_or(0);
            seen.push(total);
            if total == 0 {
                rival.set("total", 21)?;
            }
            pipeline.set("total", total * 2).ignore().get("total").query(redis)
        })?;
        assert_eq!((total, seen), (42, vec![0, 21]));
        Ok(())
    });
}

#[test]
fn a_script_is_loaded_whenever_the_server_lacks_it() {
    let script = Script::new("return {redis.call('INCRBY', KEYS[1], ARGV[1]), KEYS[1]}");
    in_either_protocol(|connect| {
        let mut redis = connect();
        for total in [5, 10] {
            assert_eq!(script.key("total").arg(5).invoke::<(u32, String)>(&mut redis)?, (total, "total".into()));
            redis::cmd("SCRIPT").arg("FLUSH").exec(&mut redis)?;
        }
        let refusal = Script::new("return redis.error_reply('LIMIT reached')").invoke::<()>(&mut redis).unwrap_err();
        assert_eq!((refusal.code(), refusal.detail()), (Some("LIMIT"), Some("reached")));
        Ok(())
    });
}

#[test]
fn a_subscriber_gets_messages_and_is_then_an_ordinary_connection() {
    in_either_protocol(|connect| {
        let (mut publisher, mut redis) = (connect(), connect());
        let mut subscriber = redis.as_pubsub();
        subscriber.subscribe("news")?;
        subscriber.psubscribe("n*")?;
        assert_eq!(publisher.publish("news", b"\0\xff")?, 2);
        for pattern in [None, Some("n*".to_owned())] {
            let message = subscriber.get_message()?;
            assert_eq!((message.get_channel_name(), message.get_payload_bytes()), ("news", &b"\0\xff"[..]));
            assert_eq!(message.get_pattern::<Option<String>>()?, pattern);
        }
        drop(subscriber);
        assert_eq!(publisher.publish("news", "unheard")?, 0);
        assert_eq!(redis.incr("counter", 1)?, 1);
        Ok(())
    });
}

#[test]
fn a_consumer_group_waits_for_an_entry_and_hands_it_over() {
    in_either_protocol(|connect| {
        let mut redis = connect();
        redis.xgroup_create_mkstream("orders", "packers", "$")?;
        let options = StreamReadOptions::default().group("packers", "first").block(0);
        let (id, read) = thread::scope(|scope| {
            let reader = scope.spawn(|| connect().xread_options(&["orders"], &[">"], &options));
            eventually("the reader blocks", || {
                redis::cmd("INFO").query::<InfoDict>(&mut redis).unwrap().get("blocked_clients") == Some(1)
            });
            (redis.xadd("orders", "*", &[("item", "rope")]), reader.join().unwrap())
        });
        let (id, read) = (id?.unwrap(), read?.unwrap());
        let entry = &read.keys[0].ids[0];
        assert_eq!((&entry.id, entry.get("item")), (&id, Some("rope".to_owned())));
        assert_eq!(redis.xclaim("orders", "packers", "second", 0, &[&id])?.ids[0].id, id);
        let pending = &redis.xpending_count("orders", "packers", "-", "+", 10)?.ids[0];
        assert_eq!((pending.consumer.as_str(), pending.times_delivered), ("second", 2));
        assert_eq!(redis.xack("orders", "packers", &[&id])?, 1);
        let group = &redis.xinfo_groups("orders")?.groups[0];
        assert_eq!((group.consumers, group.pending, &group.last_delivered_id), (2, 0, &id));
        assert_eq!(redis.xinfo_stream("orders")?.last_entry.id, id);
        Ok(())
    });
}

#[test]
fn resp3_has_its_own_types_and_pushes_between_replies() -> RedisResult<()> {
    let server = Server::start(&[]);
    let (mut redis, (sender, pushes)) = (connect(&server, 3), mpsc::channel());
    redis.set_push_sender(sender);
    redis::cmd("CLIENT").arg("TRACKING").arg("ON").exec(&mut redis)?;
    redis.zadd("scores", "member", 1.5)?;
    assert_eq!(redis::cmd("ZSCORE").arg("scores").arg("member").query::<Value>(&mut redis)?, Value::Double(1.5));
    connect(&server, 2).del("scores")?;
    assert_eq!(redis::cmd("HGETALL").arg("none").query::<Value>(&mut redis)?, Value::Map(vec![]));
    let push = pushes.try_recv().unwrap();
    assert_eq!(push.kind, PushKind::Invalidate);
    assert_eq!(push.data, [Value::Array(vec![Value::BulkString("scores".into())])]);
    Ok(())
}
