//! TLS, through rustls.
//!
//! A connection to `tls-port` is a handshake until that ends, and only then a client. Its [`Channel`] stands between
//! the socket and the same buffers that a plain client has, so everything else sees only plaintext.

mod channel;
mod credentials;
mod handshakes;
mod recipe;
mod trust;

pub use channel::{Channel, Left, Portion};
pub use credentials::Credentials;
pub use handshakes::Handshakes;
