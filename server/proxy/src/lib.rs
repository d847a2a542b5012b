//! One endpoint in front of a cluster, for clients that know nothing of slots.
//!
//! One thread does it all. A client's request takes a *place* in the order of its replies, and becomes one *errand* or
//! several. An errand's bytes are copied to a *link*, a connection to a node, and stay there until it is answered, so
//! that one which is refused can be sent again. Other threads only make connections and answer HTTP.

#![forbid(unsafe_code)]

mod accepting;
mod access;
mod admin;
mod answering;
mod client;
mod connection;
mod dialing;
mod dispatch;
mod errand;
mod event_loop;
mod figures;
mod gather;
mod layout;
mod link;
mod links;
mod logins;
mod plan;
mod refusal;
mod retry;
mod scan;
mod serving;
mod stopping;
mod subscriptions;
mod survey;
mod tick;
mod transactions;
mod wire;

use keelkv_commands::VERSION;
use keelkv_config::Config;
use keelkv_node::Error;
use keelkv_node::plumbing::{Listeners, Log, detach_if_asked, make_room_for_clients, tell_supervisor};

use event_loop::Proxy;

/// Serves on this thread until SIGTERM or SIGINT.
pub fn run(config: Config) -> Result<(), Error> {
    std::env::set_current_dir(&config.dir).map_err(Error::trying_to(format!("enter {}", config.dir)))?;
    let log = Log::open(&config)?;
    log.notice(format_args!("keelkv {VERSION} is starting as a proxy"));
    serve(config, &log).inspect_err(|error| {
        if !log.is_on_terminal() {
            log.warning(error);
        }
    })
}

fn serve(mut config: Config, log: &Log) -> Result<(), Error> {
    log.report(config.take_notices());
    fit_open_file_limit(&mut config, log);
    let listeners = Listeners::bind(&config, log)?;
    let _pid_file = detach_if_asked(&config, log)?;
    let mut proxy = Proxy::new(config, listeners, log.clone()).map_err(Error::trying_to("start the loop"))?;
    proxy.start_admin().map_err(Error::trying_to("start the admin API"))?;
    log.notice("Ready to accept connections");
    tell_supervisor(&proxy.config, "READY=1", log);
    proxy.run().map_err(Error::trying_to("poll"))?;
    log.notice("keelkv has shut down");
    Ok(())
}

/// A client that blocks, watches or subscribes needs a link of its own, so there should be two descriptors for each.
fn fit_open_file_limit(config: &mut Config, log: &Log) {
    const SHARED_LINKS: u32 = 256;
    let wanted = config.maxclients;
    config.maxclients = wanted.saturating_mul(2).saturating_add(SHARED_LINKS);
    config.maxclients = (make_room_for_clients(config).saturating_sub(SHARED_LINKS) / 2).clamp(1, wanted);
    if config.maxclients < wanted {
        let allowed = config.maxclients;
        log.warning(format_args!("maxclients is lowered from {wanted} to {allowed} to fit the limit on open files"));
    }
}
