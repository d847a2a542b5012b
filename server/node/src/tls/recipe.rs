//! From the `tls-*` directives and the files that they name to rustls's configuration.
//!
//! An error names a file and never quotes it, since it may hold a key.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::Read;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;

use rustls::client::Resumption;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::{ClientConfig, RootCertStore, ServerConfig, SupportedCipherSuite, SupportedProtocolVersion};
use sha2::{Digest, Sha256};

use super::trust::SignedBy;
use keelkv_config::suites;
use keelkv_config::{ClientCertificates, Config};

/// For all files together. A system's whole bundle of authorities is a fiftieth of it.
const MOST_BYTES: u64 = 16 << 20;

pub type Fingerprint = [u8; 32];

/// Its paths are absolute, so that a later change of `dir` does not move them.
pub struct Recipe {
    chain: PathBuf,
    key: PathBuf,
    authority_file: Option<PathBuf>,
    authority_folder: Option<PathBuf>,
    client_certificates: ClientCertificates,
    suites: Vec<SupportedCipherSuite>,
    prefers_own_order: bool,
    serves_admin: bool,
    serves_replication: bool,
    serves_bus: bool,
    /// The certificate and key to show other servers, if connections to them are to be encrypted.
    outgoing: Option<[PathBuf; 2]>,
}

pub struct Built {
    pub for_clients: Arc<ServerConfig>,
    /// It lets in a client with no certificate, since a probe has none. The routes that need one ask for it.
    pub for_admin: Option<Arc<ServerConfig>>,
    pub for_servers: Option<Arc<ClientConfig>>,
    /// For links that come in, and for those that go out. A certificate is all that the bus asks of anyone.
    pub for_bus: Option<(Arc<ServerConfig>, Arc<ClientConfig>)>,
}

pub struct Files {
    chain: Pem,
    key: Pem,
    authority_file: Option<Pem>,
    authority_folder: Vec<Pem>,
    outgoing: Vec<Pem>,
}

struct Pem {
    path: PathBuf,
    text: Vec<u8>,
}

impl Recipe {
    pub fn new(config: &Config) -> Result<Self, String> {
        let absolute = |name: &str| path::absolute(name).ok();
        let checks_clients = config.tls_auth_clients != ClientCertificates::Ignored;
        let dials = config.tls_replication || config.encrypts_bus();
        let needs_authorities = checks_clients || dials;
        let user = match config.tls_port {
            0 if config.admin_tls => "admin-tls",
            0 => "tls-replication",
            _ => "tls-port",
        };
        let chain = absolute(&config.tls_cert_file).ok_or(format!("{user} needs tls-cert-file"))?;
        let key = absolute(&config.tls_key_file).ok_or(format!("{user} needs tls-key-file"))?;
        let outgoing = match (absolute(&config.tls_client_cert_file), absolute(&config.tls_client_key_file)) {
            _ if !dials => None,
            (Some(chain), Some(key)) => Some([chain, key]),
            (None, None) => Some([chain.clone(), key.clone()]),
            _ => return Err("tls-client-cert-file and tls-client-key-file need each other".to_owned()),
        };
        let recipe = Self {
            chain,
            key,
            outgoing,
            authority_file: absolute(&config.tls_ca_cert_file).filter(|_| needs_authorities),
            authority_folder: absolute(&config.tls_ca_cert_dir).filter(|_| needs_authorities),
            client_certificates: config.tls_auth_clients,
            suites: suites::allowed(config)?,
            prefers_own_order: config.tls_prefer_server_ciphers,
            serves_admin: config.admin_tls,
            serves_replication: config.tls_replication,
            serves_bus: config.encrypts_bus(),
        };
        match (&recipe.authority_file, &recipe.authority_folder) {
            (None, None) if checks_clients => {
                Err("tls-auth-clients needs tls-ca-cert-file or tls-ca-cert-dir, unless it is 'no'".to_owned())
            }
            (None, None) if needs_authorities => {
                let user = if config.tls_replication { "tls-replication" } else { "tls-cluster" };
                Err(format!("{user} needs tls-ca-cert-file or tls-ca-cert-dir"))
            }
            _ => Ok(recipe),
        }
    }

    pub fn read(&self) -> Result<Files, String> {
        let mut room_bytes = MOST_BYTES;
        let mut read = |path: &Path| Pem::read(path, &mut room_bytes);
        let listed = self.authority_folder.as_deref().map(files_in).transpose()?.unwrap_or_default();
        Ok(Files {
            chain: read(&self.chain)?,
            key: read(&self.key)?,
            authority_file: self.authority_file.as_deref().map(&mut read).transpose()?,
            outgoing: self.outgoing.iter().flatten().map(|path| read(path)).collect::<Result<_, _>>()?,
            authority_folder: listed.iter().map(|path| read(path)).collect::<Result<_, _>>()?,
        })
    }

    pub fn build(&self, files: &Files) -> Result<Built, String> {
        let for_clients = self.build_one(files, self.client_certificates)?;
        let on_admin = if self.client_certificates == ClientCertificates::Ignored {
            ClientCertificates::Ignored
        } else {
            ClientCertificates::Optional
        };
        let for_admin = self.serves_admin.then(|| self.build_one(files, on_admin)).transpose()?;
        let outgoing = files.outgoing.first_chunk().map(|shown| self.build_outgoing(files, shown)).transpose()?;
        let on_bus = self.serves_bus.then(|| self.build_one(files, ClientCertificates::Required)).transpose()?;
        let (for_bus, for_servers) = (on_bus.zip(outgoing.clone()), outgoing.filter(|_| self.serves_replication));
        Ok(Built { for_clients, for_admin, for_servers, for_bus })
    }

    fn build_outgoing(&self, files: &Files, [chain, key]: &[Pem; 2]) -> Result<Arc<ClientConfig>, String> {
        let verifier = SignedBy { authorities: files.authorities()?, provider: self.provider() };
        let mut config = ClientConfig::builder_with_provider(self.provider())
            .with_protocol_versions(&self.versions())
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_auth_cert(chain.some_certificates()?, key.private_key()?)
            .map_err(|error| unusable_certificate(&chain.path, error))?;
        config.resumption = Resumption::disabled();
        Ok(Arc::new(config))
    }

    fn provider(&self) -> Arc<CryptoProvider> {
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with only a C compiler")]
        Arc::new(CryptoProvider { cipher_suites: self.suites.clone(), ..ring::default_provider() })
    }

    fn versions(&self) -> Vec<&'static SupportedProtocolVersion> {
        let mut versions: Vec<_> = self.suites.iter().map(|suite| suite.version()).collect();
        versions.dedup();
        versions
    }

    fn build_one(&self, files: &Files, certificates: ClientCertificates) -> Result<Arc<ServerConfig>, String> {
        let (chain, key) = (files.chain.some_certificates()?, files.key.private_key()?);
        let provider = self.provider();
        let algorithm = provider.key_provider.load_private_key(key.clone_key()).map(|key| key.algorithm());
        let algorithm = algorithm.map_err(|_| about(&self.key, UNUSABLE_KEY))?;
        if !self.suites.iter().any(|suite| suite.usable_for_signature_algorithm(algorithm)) {
            return Err(about(&self.key, "tls-ciphers allows no suite for this kind of key"));
        }
        let mut config = ServerConfig::builder_with_provider(Arc::clone(&provider))
            .with_protocol_versions(&self.versions())
            .map_err(|error| error.to_string())?
            .with_client_cert_verifier(self.verifier(files, provider, certificates)?)
            .with_single_cert(chain, key)
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(_) => about(&self.key, "it is not the key of tls-cert-file"),
                error => unusable_certificate(&self.chain, error),
            })?;
        config.ignore_client_order = self.prefers_own_order;
        // With no resumption, every connection is checked against the present authorities.
        (config.session_storage, config.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
        Ok(Arc::new(config))
    }

    fn verifier(
        &self,
        files: &Files,
        provider: Arc<CryptoProvider>,
        certificates: ClientCertificates,
    ) -> Result<Arc<dyn ClientCertVerifier>, String> {
        if certificates == ClientCertificates::Ignored {
            return Ok(WebPkiClientVerifier::no_client_auth());
        }
        // The names of many authorities would make every handshake large.
        let mut builder = WebPkiClientVerifier::builder_with_provider(files.authorities()?.into(), provider)
            .clear_root_hint_subjects();
        if certificates == ClientCertificates::Optional {
            builder = builder.allow_unauthenticated();
        }
        builder.build().map_err(|error| error.to_string())
    }
}

const UNUSABLE_KEY: &str = "the key must be RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519";

impl Files {
    fn authorities(&self) -> Result<RootCertStore, String> {
        let mut roots = RootCertStore::empty();
        let named = self.authority_file.iter().map(|file| (file, file.some_certificates()));
        for (file, certificates) in named.chain(self.authority_folder.iter().map(|file| (file, file.certificates()))) {
            for certificate in certificates? {
                roots.add(certificate).map_err(|error| unusable_certificate(&file.path, error))?;
            }
        }
        if roots.is_empty() {
            return Err("tls-ca-cert-dir holds no certificate".to_owned());
        }
        Ok(roots)
    }

    pub fn fingerprint(&self) -> Fingerprint {
        let all = [&self.chain, &self.key]
            .into_iter()
            .chain(&self.authority_file)
            .chain(&self.authority_folder)
            .chain(&self.outgoing);
        all.fold(Sha256::new(), |hash, file| hash.chain_update(Sha256::digest(&file.text))).finalize().into()
    }
}

impl Pem {
    fn read(path: &Path, room_bytes: &mut u64) -> Result<Self, String> {
        // Opening a pipe would wait for its writer.
        if !fs::metadata(path).map_err(|error| about(path, error))?.is_file() {
            return Err(about(path, "it is not a regular file"));
        }
        let mut text = Vec::new();
        let read = File::open(path).and_then(|file| file.take(*room_bytes + 1).read_to_end(&mut text));
        let left_bytes = room_bytes.checked_sub(read.map_err(|error| about(path, error))? as u64);
        *room_bytes = left_bytes.ok_or_else(|| about(path, "the TLS files are over 16 MB together"))?;
        Ok(Self { path: path.to_owned(), text })
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        let certificates = CertificateDer::pem_slice_iter(&self.text).collect::<Result<_, _>>();
        certificates.map_err(|_| about(&self.path, "it is not valid PEM"))
    }

    fn some_certificates(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        let certificates = Some(self.certificates()?).filter(|certificates| !certificates.is_empty());
        certificates.ok_or_else(|| about(&self.path, "it holds no certificate in PEM"))
    }

    fn private_key(&self) -> Result<PrivateKeyDer<'static>, String> {
        PrivateKeyDer::from_pem_slice(&self.text).map_err(|_| {
            match String::from_utf8_lossy(&self.text).contains("ENCRYPTED") {
                true => about(&self.path, "the key is encrypted, which keelkv does not support yet"),
                false => about(&self.path, "it holds no private key in PEM"),
            }
        })
    }
}

/// Follows links, and leaves out folders such as a Kubernetes volume's `..data`.
fn files_in(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let paths = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.map_err(|error| about(folder, error))?;
    paths.retain(|path| path.is_file());
    paths.sort();
    Ok(paths)
}

fn unusable_certificate(path: &Path, error: rustls::Error) -> String {
    match error {
        rustls::Error::InvalidCertificate(cause) => about(path, format_args!("it is not valid X.509 v3: {cause}")),
        error => about(path, error),
    }
}

fn about(path: &Path, cause: impl Display) -> String {
    format!("{}: {cause}", path.display())
}
