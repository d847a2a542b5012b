//! Who a link is to a node. Clients share links only if they have the same credentials and the same protocol.

use std::collections::HashMap;
use std::ops::{Index, IndexMut};

use keelkv_resp::Protocol;
use slab::Slab;

use crate::layout::NodeKey;
use crate::link::LinkKey;

pub type LoginKey = usize;

/// It is not `Debug`, so that no log can show it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Credentials {
    pub user: Vec<u8>,
    pub password: Vec<u8>,
}

pub struct Login {
    pub credentials: Option<Credentials>,
    pub protocol: Protocol,
    pub clients: usize,
    pub links: usize,
    /// By node.
    berths: Vec<Berth>,
}

/// A login's links to one node that are nobody's own.
#[derive(Default)]
pub struct Berth {
    pub shared: Option<LinkKey>,
    pub spare: Vec<LinkKey>,
}

impl Login {
    #[inline]
    pub fn berth(&mut self, node: NodeKey) -> &mut Berth {
        if self.berths.len() <= node {
            self.berths.resize_with(node + 1, Berth::default);
        }
        &mut self.berths[node]
    }
}

#[derive(Default)]
pub struct Logins {
    all: Slab<Login>,
    keys: HashMap<(Option<Credentials>, u8), LoginKey>,
}

impl Logins {
    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn join(&mut self, credentials: Option<Credentials>, protocol: Protocol) -> LoginKey {
        let key = *self.keys.entry((credentials.clone(), protocol as u8)).or_insert_with(|| {
            self.all.insert(Login { credentials, protocol, clients: 0, links: 0, berths: Vec::new() })
        });
        self.all[key].clients += 1;
        key
    }

    pub fn leave(&mut self, key: LoginKey) {
        self.all[key].clients -= 1;
        self.forget_if_unused(key);
    }

    pub fn lose_link(&mut self, key: LoginKey) {
        self.all[key].links -= 1;
        self.forget_if_unused(key);
    }

    fn forget_if_unused(&mut self, key: LoginKey) {
        if self.all[key].clients + self.all[key].links == 0 {
            let login = self.all.remove(key);
            self.keys.remove(&(login.credentials, login.protocol as u8));
        }
    }
}

impl Index<LoginKey> for Logins {
    type Output = Login;

    #[inline]
    fn index(&self, key: LoginKey) -> &Login {
        &self.all[key]
    }
}

impl IndexMut<LoginKey> for Logins {
    #[inline]
    fn index_mut(&mut self, key: LoginKey) -> &mut Login {
        &mut self.all[key]
    }
}
