//! Full synchronisations, handovers and elections, as traces show them.

use std::io::ErrorKind;
use std::time::Instant;

use keelkv_commands::QuorumOrder;
use keelkv_commands::admin::Detail::{Number, Text};
use keelkv_commands::admin::{Detail, Work};

use super::replicas::Replica;
use crate::admin::Admin;
use crate::host::Node;

fn report(admin: &Admin, name: &'static str, began_at: Instant, is_ok: bool, details: &[(&'static str, Detail)]) {
    let details = [details, &[("keelkv.outcome", Text(if is_ok { "ok" } else { "failed" }))]].concat();
    let failure = (!is_ok).then_some(ErrorKind::Other);
    admin.report(&Work { failure, ..Work::ended(name, began_at.elapsed(), &details) });
}

fn peer(host: &str, port: u16) -> [(&'static str, Detail<'_>); 2] {
    [("keelkv.peer.address", Text(host)), ("keelkv.peer.port", Number(port.into()))]
}

impl Replica {
    pub(super) fn report_full_sync(&self, admin: &Admin, is_ok: bool) {
        report(admin, "replication.full_sync.send", self.asked_at, is_ok, &peer(&self.host, self.wishes.port));
    }
}

impl Node {
    pub(super) fn report_staging(&self, began_at: Instant, is_ok: bool) {
        let Some(upstream) = &self.replication.upstream else { return };
        report(&self.admin, "replication.full_sync.receive", began_at, is_ok, &peer(&upstream.host, upstream.port));
    }

    pub(super) fn report_handover(&self, began_at: Instant, successor: Option<&(String, u16)>, is_ok: bool) {
        let details = Vec::from_iter(successor.into_iter().flat_map(|(host, port)| peer(host, *port)));
        report(&self.admin, "replication.handover", began_at, is_ok, &details);
    }

    /// An election is timed from this member's fence to its promotion.
    pub(super) fn report_quorum_order(&mut self, order: QuorumOrder, began_at: Instant, is_ok: bool) {
        let earlier = self.replication.fenced_at;
        let fenced_at = |epoch| earlier.filter(|&(fence, _)| fence == epoch).map_or(began_at, |(_, at)| at);
        let (name, epoch, began_at) = match order {
            QuorumOrder::Fence { epoch, .. } => {
                self.replication.fenced_at = if is_ok { Some((epoch, fenced_at(epoch))) } else { earlier };
                ("quorum.fence", epoch, began_at)
            }
            QuorumOrder::Promote { epoch, .. } => ("quorum.election", epoch, fenced_at(epoch)),
            QuorumOrder::Force => ("quorum.force", self.replication.quorum.member.charter().epoch, began_at),
            QuorumOrder::Leave => return,
        };
        report(&self.admin, name, began_at, is_ok, &[("keelkv.epoch", Number(epoch))]);
    }
}
