//! Certificates made for one test, a server that has them, and clients of it.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ALL_VERSIONS, ClientConfig, ClientConnection, RootCertStore, StreamOwned, SupportedProtocolVersion};

use crate::support::{Client, Folder, PATIENCE, Server, free_port};

pub type Stream = StreamOwned<ClientConnection, TcpStream>;

pub const FILES: [&str; 6] =
    ["--tls-cert-file", "tls.crt", "--tls-key-file", "tls.key", "--tls-ca-cert-file", "ca.crt"];

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// In PEM.
pub struct Identity {
    pub certificate: String,
    pub key: String,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn certificate(&self) -> String {
        self.0.pem()
    }

    pub fn issue(&self) -> Identity {
        self.issue_with(|_| {})
    }

    pub fn issue_with(&self, change: impl FnOnce(&mut CertificateParams)) -> Identity {
        let (mut params, key) =
            (CertificateParams::new(["localhost".to_owned()]).unwrap(), KeyPair::generate().unwrap());
        change(&mut params);
        Identity { certificate: params.signed_by(&key, &self.0).unwrap().pem(), key: key.serialize_pem() }
    }

    /// A folder with [`FILES`].
    pub fn folder(&self) -> Folder {
        let Identity { certificate, key } = self.issue();
        Folder::with_files([("tls.crt", certificate), ("tls.key", key), ("ca.crt", self.certificate())])
    }
}

impl Identity {
    pub fn der(&self) -> CertificateDer<'static> {
        CertificateDer::from_pem_slice(self.certificate.as_bytes()).unwrap()
    }
}

pub struct Secured {
    pub server: Server,
    /// On the plain port.
    pub admin: Client,
    pub port: u16,
    pub authority: Authority,
}

impl Secured {
    pub fn start(flags: &[&str]) -> Self {
        let authority = Authority::new("first");
        Self::start_in(&authority.folder(), authority, flags)
    }

    pub fn start_in(folder: &Folder, authority: Authority, flags: &[&str]) -> Self {
        let server = Server::start_in(folder, &[&FILES, flags].concat());
        let mut secured = Self { admin: server.client(), server, port: 0, authority };
        secured.move_port();
        secured
    }

    pub fn move_port(&mut self) {
        self.port = free_port();
        self.admin.check(&format!("CONFIG SET tls-port {} -> OK", self.port));
    }

    pub fn socket(&self) -> TcpStream {
        let socket = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_nodelay(true).unwrap();
        socket
    }

    /// Its handshake has not begun.
    pub fn stream_as(&self, identity: Option<&Identity>, versions: &[&'static SupportedProtocolVersion]) -> Stream {
        let mut roots = RootCertStore::empty();
        roots.add(self.authority.0.der().clone()).unwrap();
        #[allow(deprecated, reason = "it is the provider that the server has")]
        let builder = ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let builder = builder.with_protocol_versions(versions).unwrap().with_root_certificates(roots);
        let mut config = match identity {
            None => builder.with_no_client_auth(),
            Some(identity) => {
                let key = PrivateKeyDer::from_pem_slice(identity.key.as_bytes()).unwrap();
                builder.with_client_auth_cert(vec![identity.der()], key).unwrap()
            }
        };
        config.enable_secret_extraction = true;
        let connection = ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
        StreamOwned::new(connection, self.socket())
    }

    pub fn stream(&self) -> Stream {
        self.stream_as(Some(&self.authority.issue()), ALL_VERSIONS)
    }

    pub fn client(&self) -> Client<Stream> {
        Client::over(self.stream())
    }

    pub fn admits(&self, identity: Option<&Identity>) -> bool {
        let [old, new] = [0, 1].map(|index| ping(self.stream_as(identity, &ALL_VERSIONS[index..=index])).is_ok());
        assert_eq!(old, new, "the versions of TLS disagree");
        new
    }

    pub fn shown_certificate(&self) -> CertificateDer<'static> {
        ping(self.stream()).unwrap().conn.peer_certificates().unwrap()[0].clone()
    }
}

pub fn ping(mut stream: Stream) -> io::Result<Stream> {
    let mut reply = [0; 7];
    stream.write_all(b"PING\r\n")?;
    stream.read_exact(&mut reply)?;
    assert_eq!(&reply, b"+PONG\r\n");
    Ok(stream)
}
