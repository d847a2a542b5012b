//! Random writes of every kind, including those whose effect depends on time, on chance or on waiting.

use fastrand::Rng;

use super::random::{self, SOON_MS, TYPES, expand};
use super::{Client, Reply, Server};

const COMMANDS_A_BURST: usize = 50;

/// More commands for each of [`TYPES`], whose replies two servers need not share.
const UNREPEATABLE: [&[&str]; TYPES.len()] = [
    &[
        "SET key text [NX|XX] [GET] PX soon|later",
        "SET key text EX later",
        "PSETEX key soon text",
        "SETEX key later text",
        "GETEX key PX soon",
        "GETEX key EX|PX later",
        "GETEX key EXAT|PXAT deadline",
    ],
    &["SETBIT key offset 1"],
    &["PFADD key {later}"],
    &["GEORADIUSBYMEMBER key place length km [COUNT count ANY] STORE|STOREDIST key"],
    &[
        "BLPOP|BRPOP {key} 0.001",
        "BLMOVE key key LEFT|RIGHT LEFT|RIGHT 0.001",
        "BRPOPLPUSH key key 0.001",
        "BLMPOP 0.001 keys LEFT|RIGHT [COUNT count]",
    ],
    &["HINCRBYFLOAT key a|b float"],
    &["SPOP key [count]", "SORT key [BY k*|nosort] [ALPHA] [LIMIT count count] STORE key"],
    &[
        "BZPOPMIN|BZPOPMAX {key} 0.001",
        "BZMPOP 0.001 keys MIN|MAX [COUNT count]",
        "ZUNIONSTORE|ZINTERSTORE key keys [AGGREGATE MIN|MAX]",
        "ZUNIONSTORE|ZINTERSTORE key 2 key key WEIGHTS float float",
        "ZRANGESTORE key key bound bound BYSCORE",
        // Ranges of names mean something only among equal scores.
        "ZADD level {0 text}",
        "ZREMRANGEBYLEX level lexical lexical",
    ],
    &[
        "XADD key [MAXLEN ~ count] * a text",
        "XTRIM key MAXLEN|MINID ~ count [LIMIT count]",
        "XREADGROUP GROUP g c|d BLOCK 1 STREAMS key >",
        "XAUTOCLAIM key g c|d 1 -",
    ],
];

const FLEETING_FIELDS: &[&str] = &[
    "HPEXPIRE key soon|soon|later [NX|XX|GT|LT] FIELDS 2 count count",
    "HSETEX key [FNX|FXX] PX soon FIELDS 2 count count count count",
    "HGETEX key PX soon|later FIELDS 1 count",
];

const ANY_TYPE: &[&str] = &[
    "PEXPIRE key soon [NX|XX|GT|LT]",
    "EXPIRE|PEXPIRE key later [NX|XX|GT|LT]",
    "RESTORE key 0|soon|later PAYLOAD [REPLACE]",
    "RESTORE key deadline PAYLOAD ABSTTL [REPLACE]",
    "DEL|UNLINK key",
];

/// What another client waits for meanwhile.
const WAITS: &[&str] = &[
    "BLPOP|BRPOP|BZPOPMIN|BZPOPMAX {key} 0",
    "BLMOVE key key LEFT|RIGHT LEFT|RIGHT 0",
    "BLMPOP 0 keys LEFT|RIGHT [COUNT count]",
    "BZMPOP 0 keys MIN|MAX [COUNT count]",
    "XREADGROUP GROUP g w BLOCK 0 STREAMS key >",
];

pub struct Workload {
    pub random: Rng,
    /// A request that has any of these in it is not sent.
    pub left_out: Vec<&'static str>,
    /// Templates, of which about every other burst has one.
    pub extras: Vec<&'static str>,
    pub has_field_deadlines: bool,
    bursts: usize,
}

impl Workload {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            left_out: Vec::new(),
            extras: Vec::new(),
            has_field_deadlines: false,
            bursts: 0,
        }
    }

    /// Afterwards the data holds still: no client waits, and every near deadline has passed.
    pub fn run(&mut self, server: &Server, bursts: usize) {
        let mut client = server.client();
        let mut payload = "none".to_owned();
        for _ in 0..bursts {
            let mut waiter = server.client();
            let waiter_id = waiter.call("CLIENT ID");
            waiter.send(&self.draw(WAITS));
            let requests = self.burst().into_iter().map(|request| request.replace("PAYLOAD", &payload));
            assert!(!client.pipeline(requests).contains(&Reply::Closed), "the server has gone");
            client.check(&format!("CLIENT KILL ID {waiter_id} -> 1"));
            if let dumped @ Reply::Bulk(_) = client.call(&self.draw(&["DUMP key"])) {
                payload = dumped.to_string();
            }
            self.keep_evidence(&mut client);
        }
        client.let_pass_ms(SOON_MS);
    }

    fn burst(&mut self) -> Vec<String> {
        let usual = self.random.usize(..TYPES.len());
        let times_fields = self.has_field_deadlines && TYPES[usual][0].starts_with("HSET");
        // Keys of the last burst's type would make most of this one fail.
        let mut requests = vec![self.draw(&["DEL key key key key key key"])];
        let mut transaction_left = 0;
        while requests.len() < COMMANDS_A_BURST || transaction_left > 0 {
            let request = match self.random.usize(..1000) {
                0 => self.draw(&["FLUSHDB|FLUSHALL [ASYNC]"]),
                1..11 if transaction_left == 0 && !self.extras.is_empty() => self.draw(&self.extras.clone()),
                11..40 => "MULTI ".to_owned(),
                40..150 => self.draw(ANY_TYPE),
                150..350 => self.draw(UNREPEATABLE[usual]),
                350..500 if times_fields => self.draw(FLEETING_FIELDS),
                500..900 if times_fields => self.draw(random::FIELD_DEADLINES),
                _ => random::request(TYPES[usual], &mut self.random),
            };
            if self.left_out.iter().any(|words| request.contains(words)) {
                continue;
            }
            if request != "MULTI " {
                requests.push(request);
                if transaction_left == 1 {
                    requests.push(self.draw(&["EXEC|EXEC|EXEC|DISCARD"]));
                }
                transaction_left -= transaction_left.min(1);
            } else if transaction_left == 0 {
                requests.push(request);
                transaction_left = self.random.u8(1..8);
            }
        }
        requests
    }

    /// Copies the keys to where no later write can hide a difference. One copy outlives a near deadline.
    fn keep_evidence(&mut self, client: &mut Client) {
        self.bursts += 1;
        client.pipeline((0..5).flat_map(|index| {
            let (key, copy) = (format!("k{index}"), format!("burst{}:k{index}", self.bursts));
            [format!("COPY {key} {copy}"), format!("COPY {key} {copy}:kept"), format!("PERSIST {copy}:kept")]
        }));
    }

    fn draw(&mut self, templates: &[&str]) -> String {
        expand(self.random.choice(templates).unwrap(), &mut self.random)
    }
}
