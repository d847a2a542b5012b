//! A connection to one server, as the operator's own user.

use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1::Secret;
use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, ErrorKind, FromRedisValue, IntoConnectionInfo,
    ProtocolVersion, RedisConnectionInfo, RedisResult, TlsCertificates, ToRedisArgs,
};
use tokio::sync::Notify;

use crate::cluster::{Cluster, secret_value};
use crate::instance::{Instance, Part};
use crate::manifests::{OPERATOR_PASSWORDS, TLS_SECRET_NAME};
use crate::plan::OPERATOR_USER;
use crate::resource::FromRedis;

/// To connect, and for each reply. A pod on a dead node holds up a reconcile for this long.
const PATIENCE: Duration = Duration::from_secs(2);

/// As the pods' files have it, whatever the spec says now.
#[derive(Default)]
pub struct Access {
    passwords: Vec<String>,
    tls: Option<TlsCertificates>,
}

impl Access {
    pub async fn read(cluster: &Cluster, instance: &Instance) -> kube::Result<Self> {
        let secrets = cluster.api::<Secret>(Some(&instance.namespace));
        let Some(config) = secrets.get_opt(&instance.part(Part::Config)).await? else { return Ok(Self::default()) };
        let text = |key| secret_value(&config, key).map(|value| String::from_utf8_lossy(value).into_owned());
        let mut passwords: Vec<_> = OPERATOR_PASSWORDS.into_iter().filter_map(text).collect();
        passwords.dedup();
        let Some(name) = text(TLS_SECRET_NAME) else { return Ok(Self { passwords, tls: None }) };
        let secret = secrets.get_opt(&name).await?.unwrap_or_default();
        let pem = |key| secret_value(&secret, key).unwrap_or_default().to_vec();
        let identity = ClientTlsConfig { client_cert: pem("tls.crt"), client_key: pem("tls.key") };
        Ok(Self {
            passwords,
            tls: Some(TlsCertificates { client_tls: Some(identity), root_cert: Some(pem("ca.crt")) }),
        })
    }

    fn client(&self, host: &str, port: u16, password: &str) -> RedisResult<Client> {
        let user = RedisConnectionInfo::default().set_username(OPERATOR_USER).set_password(password);
        self.client_as(user.set_protocol(ProtocolVersion::RESP3), host, port, true)
    }

    fn client_as(&self, user: RedisConnectionInfo, host: &str, port: u16, may_use_tls: bool) -> RedisResult<Client> {
        let info = (host, port).into_connection_info()?.set_redis_settings(user.set_skip_set_lib_name());
        let Some(tls) = self.tls.as_ref().filter(|_| may_use_tls) else { return Client::open(info) };
        let address = ConnectionAddr::TcpTls { host: host.to_owned(), port, insecure: false, tls_params: None };
        let info = Client::build_with_tls(info.set_addr(address), tls.clone())?.get_connection_info().clone();
        // As between the servers, the authority is checked and the name is not: no certificate lists a pod's address.
        let mut address = info.addr().clone();
        address.set_danger_accept_invalid_hostnames(true);
        Client::open(info.set_addr(address))
    }
}

fn patience() -> AsyncConnectionConfig {
    AsyncConnectionConfig::new().set_connection_timeout(Some(PATIENCE)).set_response_timeout(Some(PATIENCE))
}

pub struct Link {
    connection: MultiplexedConnection,
    pushed: Arc<Notify>,
}

impl Link {
    pub async fn open(access: &Access, host: &str, port: u16) -> RedisResult<Self> {
        let mut outcome = Err((ErrorKind::AuthenticationFailed, "the operator has no password for it yet").into());
        for password in &access.passwords {
            outcome = Self::open_as(&access.client(host, port, password)?).await;
            if outcome.as_ref().err().is_none_or(redis::RedisError::is_io_error) {
                break;
            }
        }
        outcome
    }

    /// In RESP2, which every release speaks.
    pub(super) async fn open_foreign(access: &Access, source: &FromRedis, password: Option<&str>) -> RedisResult<Self> {
        let user = password.into_iter().fold(RedisConnectionInfo::default(), RedisConnectionInfo::set_password);
        let user = source.username.iter().fold(user, RedisConnectionInfo::set_username);
        let client = access.client_as(user, &source.host, source.port as u16, source.tls)?;
        Ok(Self {
            connection: client.get_multiplexed_async_connection_with_config(&patience()).await?,
            pushed: Arc::default(),
        })
    }

    async fn open_as(client: &Client) -> RedisResult<Self> {
        let pushed = Arc::new(Notify::new());
        let bell = Arc::clone(&pushed);
        let config = patience().set_push_sender(move |_| {
            bell.notify_one();
            Ok::<_, ()>(())
        });
        Ok(Self { connection: client.get_multiplexed_async_connection_with_config(&config).await?, pushed })
    }

    pub async fn call<T: FromRedisValue>(&mut self, words: &[impl ToRedisArgs]) -> RedisResult<T> {
        redis::Cmd::new().arg(words).query_async(&mut self.connection).await
    }

    /// Waits for a message on a channel that it has subscribed to, or for the connection to end.
    pub async fn announcement(&self) {
        self.pushed.notified().await;
    }
}
