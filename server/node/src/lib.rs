//! The event loop, clients and configuration.
