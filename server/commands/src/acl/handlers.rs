//! `ACL`.

use keelkv_resp::ReplyWriter;

use super::databases::Databases;
use super::rule_error::RuleError;
use super::selector::{Selector, category_named};
use super::user::{User, hexadecimal};
use super::users::check_name;
use super::{DEFAULT_USER, log};
use crate::error::excerpt;
use crate::prelude::*;
use crate::table::TABLE;

const MOST_GENERATED_BITS: i64 = 4096;

pub fn commands() -> Vec<Command> {
    let anyone = |name, arity, handler| command(name, arity, handler).flags(NOSCRIPT | LOADING | STALE);
    let admin = |name, arity, handler| anyone(name, arity, handler).flags(ADMIN);
    let subcommands = vec![
        anyone("acl|whoami", 2, |call| call.reply.send(&call.session.account.name[..]))
            .help("", "Name this connection's user."),
        anyone("acl|cat", -2, categories).help("[<category>]", "Name the categories, or the commands in one."),
        anyone("acl|genpass", -2, generate_password).help("[<bits>]", "Make a random password: 256 bits by default."),
        admin("acl|users", 2, |call| call.reply.send_array(call.server.acl.accounts.keys().map(Vec::as_slice)))
            .help("", "Name the users."),
        admin("acl|list", 2, |call| call.reply.send_array(call.server.acl.users().lines().into_values()))
            .help("", "Give each user's line, as an ACL file would have it."),
        admin("acl|getuser", 3, get_user).help("<name>", "Describe a user."),
        admin("acl|setuser", -3, set_user).help("<name> [<rule> ...]", "Create or change a user."),
        admin("acl|deluser", -3, delete_users).help("<name> ...", "Remove users, and close their connections."),
        admin("acl|dryrun", -4, dry_run).help("<name> <request>", "Say whether a user could run a request."),
        admin("acl|log", -2, log::show).help("[<count>|RESET]", "Give the latest denials, or forget them."),
        admin("acl|load", 2, load).help("", "Replace every user with those of the ACL file."),
        admin("acl|save", 2, save).help("", "Write every user to the ACL file."),
    ];
    vec![Command::container("acl", "acl|help", subcommands)]
}

/// `ACL CAT [category]`
fn categories(call: &mut Call) -> Outcome {
    let names: Vec<String> = match *call.args.rest() {
        [] => Categories::all().iter_names().map(|(name, _)| name.to_lowercase()).collect(),
        [name] => {
            let category = category_named(name).ok_or_else(|| error!("Unknown category '{}'", excerpt(name)))?;
            let members = TABLE.all().filter(|it| it.categories.contains(category) && call.server.names.offers(it));
            members.map(|command| command.name.to_owned()).collect()
        }
        _ => return Err(call.subcommand_misused()),
    };
    call.reply.send_array(names)
}

/// `ACL GENPASS [bits]`
fn generate_password(call: &mut Call) -> Outcome {
    let bits = match call.args.len() {
        0 => 256,
        1 => call.args.take()?,
        _ => return Err(call.subcommand_misused()),
    };
    if !(1..=MOST_GENERATED_BITS).contains(&bits) {
        return Err(error!(
            "ACL GENPASS argument must be the number of bits for the output password, a positive number up to \
             {MOST_GENERATED_BITS}"
        ));
    }
    let mut bytes = vec![0; (bits as usize).div_ceil(8)];
    getrandom::fill(&mut bytes).map_err(|cause| error!("The system gave no random bytes: {cause}"))?;
    call.reply.send(&hexadecimal(&bytes)[..(bits as usize).div_ceil(4)])
}

/// `ACL GETUSER name`
fn get_user(call: &mut Call) -> Outcome {
    call.hide_arguments(0..1);
    let Some(account) = call.server.acl.find(call.args.bytes()?) else { return call.reply.send(Null) };
    let user = account.user.borrow();
    // Clients that know only Redis's fields see another only if it has something to say.
    let shows_databases = user.all_selectors().any(|selector| selector.databases != Databases::All);
    call.reply.begin_map(6 + usize::from(shows_databases));
    call.reply.put("flags");
    call.reply.put_set(user.flags());
    call.reply.put("passwords");
    call.reply.put_array(user.passwords.as_deref().unwrap_or_default().iter().map(|hash| &hash[..]));
    put_permissions(call.reply, &user.root, shows_databases);
    call.reply.put(("selectors", ArrayOf(user.selectors.len())));
    for selector in &user.selectors {
        call.reply.begin_map(3 + usize::from(shows_databases));
        put_permissions(call.reply, selector, shows_databases);
    }
    Ok(())
}

fn put_permissions(reply: &mut ReplyWriter, selector: &Selector, shows_databases: bool) {
    reply.put(("commands", selector.command_rules().join(&b' ')));
    reply.put(("keys", selector.key_rules().join(&b' ')));
    reply.put(("channels", selector.channel_rules().join(&b' ')));
    if shows_databases {
        reply.put(("databases", selector.databases.describe()));
    }
}

/// `ACL SETUSER name [rule ...]`
fn set_user(call: &mut Call) -> Outcome {
    call.hide_arguments(0..call.args.len());
    let (name, has_all_channels) = (call.args.bytes()?, call.server.settings.new_users_have_all_channels);
    check_name(name).map_err(|cause| error!("{cause}"))?;
    let old = call.server.acl.find(name).map(|account| account.user.borrow().clone());
    let user = old.unwrap_or_else(|| User::new(has_all_channels)).with_rules(call.args.rest(), has_all_channels);
    let user = user.map_err(|bad| match bad.error {
        RuleError::UnclosedSelector => error!("{} starting at '{}'.", bad.error, bad.quotation()),
        _ => error!("Error in ACL SETUSER modifier '{}': {}", bad.quotation(), bad.error),
    })?;
    call.server.acl.put(name, user);
    close_ousted_clients(call);
    call.reply.send(Okay)
}

/// `ACL DELUSER name [name ...]`
fn delete_users(call: &mut Call) -> Outcome {
    call.hide_arguments(0..call.args.len());
    let names = call.args.rest();
    if names.contains(&DEFAULT_USER) {
        return Err(error!("The 'default' user cannot be removed"));
    }
    let count = names.iter().filter(|name| call.server.acl.remove(name)).count();
    close_ousted_clients(call);
    call.reply.send(count)
}

fn close_ousted_clients(call: &mut Call) {
    let acl = &call.server.acl;
    let mut others = call.host.connections();
    others.retain(|connection| connection.session.is_some_and(|session| acl.has_ousted(session)));
    let handles: Vec<_> = others.into_iter().map(|connection| connection.handle).collect();
    handles.into_iter().for_each(|handle| call.host.disconnect(handle));
    call.session.is_closing |= acl.has_ousted(call.session);
}

/// `ACL DRYRUN name command [argument ...]`
fn dry_run(call: &mut Call) -> Outcome {
    // The request could be an `AUTH`.
    call.hide_arguments(1..call.args.len());
    let (name, words) = (call.args.bytes()?, &mut call.args.rest().to_vec());
    let account = call.server.acl.find(name).ok_or_else(|| error!("User '{}' not found", excerpt(name)))?;
    let command =
        call.server.names.resolve(words).ok_or_else(|| error!("Command '{}' not found", excerpt(words[0])))?;
    if !command.accepts_count(words.len()) {
        return Err(CommandError::wrong_arity(command.name));
    }
    match account.denial(command, words, call.server.selection(call.session)) {
        Some(denial) => call.reply.send(denial.explain(name, command, words)),
        None => call.reply.send(Okay),
    }
}

/// `ACL LOAD`
fn load(call: &mut Call) -> Outcome {
    require_file(call)?;
    let users = call.host.load_users().map_err(|cause| {
        error!("{cause}. WARNING: ACL errors detected, no change to the previously active ACL rules was performed")
    })?;
    call.server.acl.replace_all(users);
    close_ousted_clients(call);
    call.reply.send(Okay)
}

/// `ACL SAVE`
fn save(call: &mut Call) -> Outcome {
    require_file(call)?;
    let saved = call.host.save_users(&call.server.acl.users());
    saved.map_err(|cause| error!("There was an error trying to save the ACLs: {cause}"))?;
    call.reply.send(Okay)
}

fn require_file(call: &Call) -> Outcome {
    if call.server.settings.has_acl_file {
        return Ok(());
    }
    Err(error!(
        "This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL SETUSER \
         command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to store \
         users in the Redis configuration."
    ))
}
