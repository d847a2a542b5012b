//! Clients that only read what is pushed to them.

use crate::support::Client;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Listener {
    KeyspaceEvents,
    /// Of the keys that the client under test has read.
    Invalidations,
    Broadcasts,
}

impl Listener {
    pub const ALL: [Self; 3] = [Self::KeyspaceEvents, Self::Invalidations, Self::Broadcasts];

    pub fn start(self, listener: &mut Client, under_test: &mut Client) {
        let id = listener.call("CLIENT ID");
        match self {
            Self::KeyspaceEvents => listener.check("CONFIG SET notify-keyspace-events KEAnm -> OK"),
            Self::Invalidations => under_test.check(&format!("CLIENT TRACKING ON REDIRECT {id} -> OK")),
            Self::Broadcasts => listener.check(&format!("CLIENT TRACKING ON BCAST REDIRECT {id} -> OK")),
        }
        listener.call(if self == Self::KeyspaceEvents {
            "PSUBSCRIBE __key*"
        } else {
            "SUBSCRIBE __redis__:invalidate"
        });
    }

    /// All that come before the answer to a `PING`. Only events have an order, and not `SORT`'s misses.
    pub fn read_pushes(self, listener: &mut Client, request: &str) -> Vec<String> {
        let is_push = |line: &String| !["PONG", r#"["pong", ""]"#, "(closed)"].contains(&line.as_str());
        let mut pushes: Vec<_> = std::iter::repeat_with(|| listener.read().to_string()).take_while(is_push).collect();
        if self != Self::KeyspaceEvents || request.starts_with("SORT") {
            pushes.sort();
        }
        pushes
    }

    /// The differences that `docs/compatibility.md` lists.
    pub fn may_differ(self, request: &str) -> bool {
        let starts: &[&str] = match self {
            Self::KeyspaceEvents if request.contains(" BY ") => &["SORT"],
            Self::KeyspaceEvents => &["XREAD "],
            _ => &["SWAPDB", "XGROUP DESTROY", "PFDEBUG TODENSE", "LTRIM"],
        };
        starts.iter().any(|start| request.starts_with(start)) || request.contains("OVERFLOW FAIL")
    }
}
