//! `MODULE`, for the tools that ask. keelkv loads none.

use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT);
    let subcommands = vec![
        admin("module|list", 2, |call| call.reply.send(ArrayOf(0)))
            .help("", "List the loaded modules: there are none."),
        admin("module|load", -3, refuse).help("<path> [<arg> ...]", "Not supported."),
        admin("module|loadex", -3, refuse).help("<path> [<option> ...]", "Not supported."),
        admin("module|unload", 3, refuse).help("<name>", "Not supported."),
    ];
    vec![Command::container("module", "module|help", subcommands)]
}

fn refuse(_: &mut Call) -> Outcome {
    Err(error!("keelkv does not load modules"))
}
