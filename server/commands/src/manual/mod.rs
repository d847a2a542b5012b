//! `COMMAND DOCS`, from which `redis-cli` takes its help and hints.
//!
//! `commands.txt` has a line for each command under its group: `name usage :: summary`. A subcommand's summary is its
//! line of `HELP`.

mod usage;

use ahash::AHashMap;
use keelkv_resp::ReplyWriter;
use usage::Argument;

use crate::prelude::*;

struct Page {
    name: &'static str,
    group: &'static str,
    usage: &'static str,
    summary: &'static str,
}

fn pages() -> impl Iterator<Item = Page> {
    let mut group = "";
    include_str!("commands.txt").lines().filter_map(move |line| {
        group = line.strip_prefix("# ").unwrap_or(group);
        let (request, summary) = line.split_once(" :: ")?;
        let (name, usage) = request.split_once(' ').unwrap_or((request, ""));
        Some(Page { name, group, usage, summary })
    })
}

/// `COMMAND DOCS [name ...]`
pub fn docs(call: &mut Call) -> Outcome {
    let names = call.args.rest();
    let is_named = |command: &Command| names.iter().any(|name| name.eq_ignore_ascii_case(command.name.as_bytes()));
    let mut wanted = Vec::new();
    let mut pages: AHashMap<_, _> = pages().map(|page| (page.name, page)).collect();
    for command in call.server.names.callable() {
        let Some(page) = pages.remove(command.name) else { continue };
        wanted.extend(command.subcommands.iter().filter(|it| is_named(it)).map(|it| (it, page.of_subcommand(it))));
        wanted.extend((names.is_empty() || is_named(command)).then_some((command, page)));
    }
    call.reply.begin_map(wanted.len());
    wanted.iter().for_each(|(command, page)| page.describe(command, call.reply));
    Ok(())
}

impl Page {
    fn of_subcommand(&self, subcommand: &Command) -> Self {
        Self { name: subcommand.name, group: self.group, usage: "", summary: subcommand.purpose() }
    }

    fn describe(&self, command: &Command, reply: &mut ReplyWriter) {
        let arguments = Argument::parse_all(self.usage);
        reply.put(self.name);
        reply.begin_map(2 + usize::from(!arguments.is_empty()) + usize::from(!command.subcommands.is_empty()));
        reply.put((("summary", self.summary), ("group", self.group)));
        Argument::describe_all(&arguments, reply);
        if !command.subcommands.is_empty() {
            reply.put("subcommands");
            reply.begin_map(command.subcommands.len());
            command
                .subcommands
                .iter()
                .for_each(|subcommand| self.of_subcommand(subcommand).describe(subcommand, reply));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::TABLE;

    #[test]
    fn each_command_has_one_page_whose_usage_it_accepts() {
        for command in &TABLE.commands {
            let found: Vec<_> = pages().filter(|page| page.name == command.name).collect();
            let [page] = &found[..] else { panic!("{} has {} pages", command.name, found.len()) };
            let words = 1 + Argument::parse_all(page.usage).iter().map(Argument::least_words).sum::<usize>();
            assert!(command.accepts_count(words) || !command.subcommands.is_empty(), "{}", command.name);
        }
    }
}
