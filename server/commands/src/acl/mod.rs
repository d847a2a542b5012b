//! Who a client is, and what it may do.

mod databases;
mod denial;
mod handlers;
mod log;
mod rule_error;
mod selector;
mod user;
mod users;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

pub(crate) use denial::{Denial, Reason};
pub(crate) use handlers::commands;
pub(crate) use log::Context;
use log::{Incident, Log};
use selector::Selector;
use user::User;
pub use users::Users;

use crate::databases::Selection;
use crate::engine::Server;
use crate::prelude::*;
use crate::{Caller, CommandNames, Engine, Link, Session};

/// A `HELLO` with a much longer one would be over the limit on requests before authentication.
pub const MOST_PASSWORD_BYTES: usize = keelkv_resp::MOST_UNAUTHENTICATED_REQUEST_BYTES / 2;

pub(crate) const DEFAULT_USER: &[u8] = b"default";

/// A user that clients can be. Their sessions share it, so a change reaches them all at once.
pub(crate) struct Account {
    pub name: Vec<u8>,
    /// Worked out at each change, so that most commands need only this.
    is_unrestricted: Cell<bool>,
    user: RefCell<User>,
}

impl Account {
    fn new(name: &[u8], user: User) -> Rc<Self> {
        let is_unrestricted = Cell::new(user.all_selectors().any(Selector::is_unrestricted));
        Rc::new(Self { name: name.to_vec(), is_unrestricted, user: RefCell::new(user) })
    }

    /// One that no rule can reach, for the commands of a log.
    pub fn unlisted() -> Rc<Self> {
        Self::new(b"", User::unrestricted())
    }

    fn replace(&self, user: User) {
        self.is_unrestricted.set(user.all_selectors().any(Selector::is_unrestricted));
        self.user.replace(user);
    }

    /// Unlike [`check`], this leaves no trace. The request must have the command's arity.
    pub fn denial(&self, command: &Command, words: &[Bytes], selection: Selection) -> Option<Denial> {
        self.user.borrow().denial(command, words, selection)
    }

    /// Whether a request may go on to read keys that it does not name.
    pub fn reads_every_key(&self, command: &Command, words: &[Bytes], selection: Selection) -> bool {
        let allows =
            |selector: &Selector| selector.reads_every_key() && selector.denial(command, words, selection).is_none();
        self.user.borrow().all_selectors().any(allows)
    }

    #[inline]
    pub fn is_unrestricted(&self) -> bool {
        self.is_unrestricted.get()
    }

    pub fn has_password(&self) -> bool {
        self.user.borrow().passwords.is_some()
    }

    /// By its patterns, whatever the command.
    pub fn reads_key(&self, key: &[u8], database: usize) -> bool {
        self.is_unrestricted() || self.user.borrow().all_selectors().any(|selector| selector.reads_key(key, database))
    }

    fn allows_channel(&self, is_pattern: bool, name: &[u8]) -> bool {
        self.user.borrow().all_selectors().any(|selector| selector.allows_channel(is_pattern, name))
    }
}

pub(crate) struct Acl {
    /// By name. The default user is always among them.
    accounts: BTreeMap<Vec<u8>, Rc<Account>>,
    /// The default user is on and takes any password, so nobody need authenticate.
    pub is_open: bool,
    log: Log,
}

impl Acl {
    pub fn new(requirepass: Option<&[u8]>) -> Self {
        let mut acl = Self { accounts: BTreeMap::new(), is_open: false, log: Log::default() };
        acl.replace_all(Users::default().complete(requirepass));
        acl
    }

    pub fn find(&self, name: &[u8]) -> Option<&Rc<Account>> {
        self.accounts.get(name)
    }

    pub fn default_account(&self) -> Rc<Account> {
        Rc::clone(&self.accounts[DEFAULT_USER])
    }

    pub fn default_takes_any_password(&self) -> bool {
        !self.accounts[DEFAULT_USER].has_password()
    }

    /// What setting `requirepass` does.
    pub fn require_password(&mut self, password: Option<&[u8]>) {
        let mut user = self.accounts[DEFAULT_USER].user.borrow().clone();
        user.require(password);
        self.put(DEFAULT_USER, user);
    }

    pub fn users(&self) -> Users {
        Users(self.accounts.iter().map(|(name, account)| (name.clone(), account.user.borrow().clone())).collect())
    }

    fn put(&mut self, name: &[u8], user: User) {
        if name == DEFAULT_USER {
            self.is_open = user.is_on && user.passwords.is_none();
        }
        match self.accounts.get(name) {
            Some(account) => account.replace(user),
            None => _ = self.accounts.insert(name.to_vec(), Account::new(name, user)),
        }
    }

    /// Returns whether there was such a user. Its clients can do nothing more, even in a transaction that has begun.
    fn remove(&mut self, name: &[u8]) -> bool {
        self.accounts.remove(name).inspect(|account| account.replace(User::new(false))).is_some()
    }

    fn replace_all(&mut self, Users(users): Users) {
        let is_gone = |name: &&Vec<u8>| *name != DEFAULT_USER && !users.contains_key(*name);
        for name in self.accounts.keys().filter(is_gone).cloned().collect::<Vec<_>>() {
            self.remove(&name);
        }
        users.into_iter().for_each(|(name, user)| self.put(&name, user));
    }

    /// Whether a client's user is gone, or may no longer have one of its subscriptions.
    fn has_ousted(&self, session: &Session) -> bool {
        let account = &session.account;
        !(session.link == Link::Primary || self.find(&account.name).is_some_and(|listed| Rc::ptr_eq(listed, account)))
            || session.subscriptions.iter().any(|(is_pattern, name)| !account.allows_channel(is_pattern, name))
    }
}

impl Engine {
    /// For start-up.
    pub fn set_access(&mut self, users: Users, names: CommandNames) {
        self.server.acl.replace_all(users);
        self.server.names = names;
    }

    /// Which is when protected mode applies.
    pub fn default_takes_any_password(&self) -> bool {
        self.server.acl.default_takes_any_password()
    }

    /// Whether a client has never authenticated, and must. The server holds very little for such a one.
    #[inline]
    pub fn is_stranger(&self, session: &Session) -> bool {
        !session.has_authenticated && !self.server.acl.is_open
    }
}

/// Whether the caller's user may run a request, which must have the command's arity. A denial is counted and logged.
#[inline]
pub(crate) fn check(
    server: &mut Server,
    caller: &Caller,
    command: &Command,
    words: &[Bytes],
    context: Context,
) -> Result<(), Denial> {
    match caller.session.account.is_unrestricted() {
        true => Ok(()),
        false => check_rules(server, caller, command, words, context),
    }
}

#[inline(never)]
fn check_rules(
    server: &mut Server,
    caller: &Caller,
    command: &Command,
    words: &[Bytes],
    context: Context,
) -> Result<(), Denial> {
    // The right to begin an import is the right to its writes, which have their own check.
    if caller.session.import.is_some() {
        return Ok(());
    }
    let account = &caller.session.account;
    let Some(denial) = account.denial(command, words, server.selection(caller.session)) else { return Ok(()) };
    log::record(server, caller, Incident::new(denial.reason, context, denial.object(command, words), &account.name));
    Err(denial)
}

/// Makes the client that user, or leaves it as it was.
pub(crate) fn authenticate(call: &mut Call, name: &[u8], password: &[u8]) -> Outcome {
    // Before the user is looked for, so that an unknown name takes as long as a wrong password.
    let hash = user::hash(password);
    if let Some(account) = call.server.acl.find(name).filter(|account| account.user.borrow().accepts(&hash)) {
        call.session.account = Rc::clone(account);
        (call.session.is_authenticated, call.session.has_authenticated) = (true, true);
        return Ok(());
    }
    let is_queued = call.session.last_command.is_some_and(|command| command.name == "exec");
    let context = if is_queued { Context::Transaction } else { Context::Request };
    let incident = Incident::new(Reason::Auth, context, call.command.name.to_uppercase().as_bytes(), name);
    log::record(call.server, &Caller { session: call.session, reply: call.reply, host: call.host }, incident);
    Err(CommandError::coded("WRONGPASS invalid username-password pair or user is disabled."))
}
