//! What the proxy does with each command. One that has keys goes to their slot, unless it is named here.

use keelkv_commands::Command;

use crate::gather::Merge;
use crate::subscriptions::Space;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plan {
    ByKeys,
    Script,
    Blocking,
    /// It blocks only with `BLOCK`.
    StreamRead,
    /// Into one request a slot. Each key begins so many words.
    Split(Merge, usize),
    /// To the node that has the subscribers.
    Home,
    AnyNode,
    EveryShard(Merge),
    Scan,
    Info,
    Subscribe(Space),
    Unsubscribe(Space),
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
    Auth,
    Hello,
    Reset,
    Quit,
    /// The proxy knows the answer.
    Local,
    /// With the reason.
    Refused(&'static str),
}

const FOR_ONE_NODE: &str = "send it to a node";

/// By the commands' numbers.
pub struct Plans(Vec<Plan>);

impl Plans {
    pub fn new() -> Self {
        Self(Command::all().map(Plan::for_command).collect())
    }

    #[inline]
    pub fn of(&self, command: &Command) -> Plan {
        self.0[command.number()]
    }
}

impl Plan {
    fn for_command(command: &Command) -> Self {
        match command.name {
            "mget" => Self::Split(Merge::ByKey, 1),
            "mset" => Self::Split(Merge::Same, 2),
            "del" | "unlink" | "exists" | "touch" => Self::Split(Merge::Sum, 1),
            "xread" | "xreadgroup" => Self::StreamRead,
            "publish" | "pubsub|channels" | "pubsub|numsub" | "pubsub|numpat" => Self::Home,
            "function|list" | "function|dump" | "script|show" => Self::Home,
            "time" | "lolwut" | "acl|whoami" | "acl|cat" | "acl|genpass" | "module|list" => Self::AnyNode,
            name if name.split('|').next() == Some("command") || name.ends_with("|help") => Self::AnyNode,
            "dbsize" => Self::EveryShard(Merge::Sum),
            "keys" | "pubsub|shardchannels" => Self::EveryShard(Merge::Joined),
            "pubsub|shardnumsub" => Self::EveryShard(Merge::SumEach),
            "randomkey" => Self::EveryShard(Merge::Random),
            "flushall" | "flushdb" | "script|load" | "script|flush" => Self::EveryShard(Merge::Same),
            "function|load" | "function|delete" | "function|flush" | "function|restore" => {
                Self::EveryShard(Merge::Same)
            }
            "script|exists" => Self::EveryShard(Merge::LeastEach),
            "script|kill" | "function|kill" => Self::EveryShard(Merge::Killed),
            "scan" => Self::Scan,
            "info" => Self::Info,
            "subscribe" => Self::Subscribe(Space::Channels),
            "psubscribe" => Self::Subscribe(Space::Patterns),
            "ssubscribe" => Self::Subscribe(Space::Shards),
            "unsubscribe" => Self::Unsubscribe(Space::Channels),
            "punsubscribe" => Self::Unsubscribe(Space::Patterns),
            "sunsubscribe" => Self::Unsubscribe(Space::Shards),
            "multi" => Self::Multi,
            "exec" => Self::Exec,
            "discard" => Self::Discard,
            "watch" => Self::Watch,
            "unwatch" => Self::Unwatch,
            "auth" => Self::Auth,
            "hello" => Self::Hello,
            "reset" => Self::Reset,
            "quit" => Self::Quit,
            "ping" | "echo" | "select" => Self::Local,
            "client|id" | "client|info" | "client|getname" | "client|setname" | "client|setinfo" => Self::Local,
            "wait" | "waitaof" => {
                Self::Refused("a client's writes go to many shards, on connections that others share")
            }
            "client|tracking" | "client|caching" | "client|reply" | "client|no-touch" | "readonly" | "readwrite"
            | "asking" => Self::Refused("its connections to the nodes are shared"),
            "migrate" | "restore-asking" => Self::Refused(FOR_ONE_NODE),
            _ if !command.takes_routing_keys() => Self::Refused(FOR_ONE_NODE),
            _ if command.runs_script() => Self::Script,
            _ if command.may_block() => Self::Blocking,
            _ => Self::ByKeys,
        }
    }
}
