//! `CLIENT TRACKING` and its kin.

use super::prefixes::Prefix;
use super::push::Recipient;
use super::tracking::TrackingMode;
use crate::error::excerpt;
use crate::prelude::*;

pub fn subcommands() -> Vec<Command> {
    let own = |name, arity, handler| command(name, arity, handler).flags(NOSCRIPT | LOADING | STALE);
    vec![
        own("client|tracking", -3, tracking).help(
            "ON|OFF [REDIRECT <id>] [BCAST] [PREFIX <prefix> ...] [OPTIN] [OPTOUT] [NOLOOP]",
            "Be told when keys that this client may have cached change.",
        ),
        own("client|caching", 3, caching).help("YES|NO", "Track the next request's keys, or do not."),
        own("client|getredir", 2, |call| call.reply.send(redirection_id(call)))
            .help("", "Give the client that is told in this one's place: 0 for none, or -1 if it does not track."),
        own("client|trackinginfo", 2, tracking_info).help("", "Describe this client's tracking."),
    ]
}

#[derive(Default)]
struct Options<'a> {
    redirection: Option<Recipient>,
    prefixes: Vec<Bytes<'a>>,
    broadcasts: bool,
    opts_in: bool,
    opts_out: bool,
    skips_own_writes: bool,
}

impl<'a> Options<'a> {
    fn take(call: &mut Call<'a>) -> Outcome<Self> {
        let mut options = Self::default();
        while let Some(option) = call.args.keyword() {
            match &*option {
                b"REDIRECT" if options.redirection.is_some() && !call.args.is_empty() => {
                    return Err(error!("A client can only redirect to a single other client"));
                }
                b"REDIRECT" => {
                    let recipient = call.host.find_client(call.args.take::<i64>()? as u64);
                    options.redirection =
                        Some(recipient.ok_or_else(|| error!("The client ID you want redirect to does not exist"))?);
                }
                b"PREFIX" => options.prefixes.push(call.args.bytes()?),
                b"BCAST" => options.broadcasts = true,
                b"OPTIN" => options.opts_in = true,
                b"OPTOUT" => options.opts_out = true,
                b"NOLOOP" => options.skips_own_writes = true,
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(options)
    }

    fn mode(&self, present: Option<TrackingMode>) -> Outcome<TrackingMode> {
        let cannot_switch = |what| {
            error!(
                "You can't switch {what} before disabling tracking for this client, and then re-enabling it with a different mode."
            )
        };
        if !self.broadcasts && !self.prefixes.is_empty() {
            return Err(error!("PREFIX option requires BCAST mode to be enabled"));
        }
        if present.is_some_and(|mode| (mode == TrackingMode::Broadcast) != self.broadcasts) {
            return Err(cannot_switch("BCAST mode on/off"));
        }
        match (self.broadcasts, self.opts_in, self.opts_out, present) {
            (true, false, false, _) => Ok(TrackingMode::Broadcast),
            (true, ..) => Err(error!("OPTIN and OPTOUT are not compatible with BCAST")),
            (_, true, true, _) => Err(error!("You can't specify both OPTIN mode and OPTOUT mode")),
            (_, true, _, Some(TrackingMode::OptOut)) | (_, _, true, Some(TrackingMode::OptIn)) => {
                Err(cannot_switch("OPTIN/OPTOUT mode"))
            }
            (_, true, ..) => Ok(TrackingMode::OptIn),
            (_, _, true, _) => Ok(TrackingMode::OptOut),
            _ => Ok(TrackingMode::EveryRead),
        }
    }
}

/// `CLIENT TRACKING ON|OFF [REDIRECT id] [BCAST] [PREFIX prefix ...] [OPTIN] [OPTOUT] [NOLOOP]`
fn tracking(call: &mut Call) -> Outcome {
    let is_on = call.args.either("ON", "OFF");
    let mut options = Options::take(call)?;
    let tracking = &mut call.server.audience.tracking;
    if is_on? {
        let mode = options.mode(call.session.tracking)?;
        let existing = tracking.trackers.get(&call.session.id).map(|tracker| &tracker.prefixes[..]);
        check_overlaps(&options.prefixes, existing.unwrap_or_default())?;
        if options.broadcasts && options.prefixes.is_empty() {
            options.prefixes.push(b"");
        }
        tracking.prefixes.check_room(&options.prefixes, tracking.most_bytes)?;
        let tracker = tracking.start(call.session, mode, &options.prefixes);
        (tracker.redirection, tracker.has_lost_redirection) = (options.redirection, false);
        tracker.skips_own_writes = options.skips_own_writes;
    } else {
        tracking.stop(call.session);
    }
    call.server.audience.ask_for_news(call.db.keyspace);
    call.reply.send(Okay)
}

/// In order, a prefix is next to any that it overlaps.
fn check_overlaps(prefixes: &[Bytes], existing: &[Prefix]) -> Outcome {
    let overlap = |first: &[u8], second: &[u8]| first.starts_with(second) || second.starts_with(first);
    let complaint = |prefix: &[u8], which, other: &[u8]| {
        let (prefix, other) = (excerpt(prefix), excerpt(other));
        Err(error!(
            "Prefix '{prefix}' overlaps with {which} prefix '{other}'. Prefixes for a single client must not overlap."
        ))
    };
    for &prefix in prefixes {
        let (before, after) = existing.split_at(existing.partition_point(|other| **other < *prefix));
        if let Some(other) = before.last().into_iter().chain(after.first()).find(|other| overlap(prefix, other)) {
            return complaint(prefix, "an existing", other);
        }
    }
    let mut order: Vec<usize> = (0..prefixes.len()).collect();
    order.sort_by_key(|&index| prefixes[index]);
    match order.windows(2).find(|pair| overlap(prefixes[pair[0]], prefixes[pair[1]])) {
        Some(&[one, other]) => complaint(prefixes[one.min(other)], "another provided", prefixes[one.max(other)]),
        _ => Ok(()),
    }
}

/// `CLIENT CACHING YES|NO`
fn caching(call: &mut Call) -> Outcome {
    let mode = call.session.tracking.ok_or_else(|| {
        error!(
            "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled"
        )
    })?;
    match (call.args.either("YES", "NO")?, mode) {
        (true, TrackingMode::OptIn) | (false, TrackingMode::OptOut) => call.session.has_caching_choice = true,
        (true, _) => return Err(error!("CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")),
        (false, _) => return Err(error!("CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")),
    }
    call.reply.send(Okay)
}

fn redirection_id(call: &Call) -> i64 {
    call.server.audience.tracking.redirection_id(call.session.id)
}

impl super::Tracking {
    /// 0 for a client that is told itself, and -1 for one that does not track.
    pub fn redirection_id(&self, id: u64) -> i64 {
        self.trackers.get(&id).map_or(-1, |tracker| tracker.redirection.map_or(0, |recipient| recipient.id as i64))
    }
}

/// `CLIENT TRACKINGINFO`
fn tracking_info(call: &mut Call) -> Outcome {
    let (tracker, redirection) = (call.server.audience.tracking.trackers.get(&call.session.id), redirection_id(call));
    let (is, has_choice) = (|mode| call.session.tracking == Some(mode), call.session.has_caching_choice);
    let flags = [
        (true, if tracker.is_some() { "on" } else { "off" }),
        (is(TrackingMode::Broadcast), "bcast"),
        (is(TrackingMode::OptIn), "optin"),
        (is(TrackingMode::OptIn) && has_choice, "caching-yes"),
        (is(TrackingMode::OptOut), "optout"),
        (is(TrackingMode::OptOut) && has_choice, "caching-no"),
        (tracker.is_some_and(|tracker| tracker.skips_own_writes), "noloop"),
        (tracker.is_some_and(|tracker| tracker.has_lost_redirection), "broken_redirect"),
    ];
    call.reply.begin_map(3);
    call.reply.put("flags");
    call.reply.put_set(flags.into_iter().filter_map(|(holds, name)| holds.then_some(name)).collect::<Vec<_>>());
    call.reply.put((("redirect", redirection), "prefixes"));
    call.reply
        .send_array(tracker.iter().flat_map(|tracker| &tracker.prefixes).map(|prefix| &**prefix).collect::<Vec<_>>())
}
