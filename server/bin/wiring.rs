//! Joins the node and the admin API, which know each other only as traits.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use keelkv_admin_api::{AdminApi, Errand, Node, Refusal, ServerConfig, Visitor, Work};
use keelkv_node::{Companion, Desk};

pub fn start_admin_api(desk: Arc<Desk>) -> io::Result<Box<dyn Companion>> {
    Ok(Box::new(Api(AdminApi::new(Arc::new(Loop(desk))))))
}

struct Loop(Arc<Desk>);

impl Node for Loop {
    fn submit(&self, visitor: Visitor, errand: Errand) -> Result<(), Refusal> {
        self.0.submit(visitor, errand)
    }

    fn submit_own(&self, errand: Errand) -> Result<(), Refusal> {
        self.0.submit_own(errand)
    }

    fn inform(&self, message: &str) {
        self.0.inform(message);
    }

    fn warn(&self, message: &str) {
        self.0.warn(message);
    }

    fn obstacle(&self) -> Option<&'static str> {
        self.0.obstacle()
    }

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.0.tls()
    }
}

struct Api(AdminApi);

impl Companion for Api {
    fn listen(&mut self, listeners: Vec<TcpListener>) -> io::Result<()> {
        self.0.listen(listeners)
    }

    fn report(&self, work: &Work) {
        self.0.report(work);
    }
}
