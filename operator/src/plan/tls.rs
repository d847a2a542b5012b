//! Where the certificate comes from.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Secret;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::Refusal;
use crate::certificates::{self, Issued};
use crate::cluster::{Live, secret_value};
use crate::instance::{Instance, Part};
use crate::resource::Spec;

pub struct Tls {
    /// The Secret that pods mount.
    pub secret_name: String,
    /// The authority and the certificate, if they are the operator's.
    pub own: Option<(Issued, Issued)>,
}

impl Tls {
    /// The name of the pods' volume.
    pub const VOLUME: &str = "tls";

    pub fn new(instance: &Instance, spec: &Spec, live: &Live, now: Timestamp) -> Result<Option<Self>, Refusal> {
        let volumes = live.any_members(instance).and_then(|set| set.spec?.template.spec?.volumes);
        let mounted = volumes.map(|all| all.into_iter().find(|it| it.name == Self::VOLUME)?.secret?.secret_name);
        if mounted.as_ref().is_some_and(|name| name.is_some() != spec.tls.is_some()) {
            return Err(Refusal::of("tls", "cannot be added or removed, since pods with and without it cannot talk"));
        }
        let Some(tls) = &spec.tls else { return Ok(None) };
        let secret_name = tls.secret_name.clone().unwrap_or_else(|| instance.part(Part::Tls));
        if let Some(old) = mounted.flatten().filter(|old| *old != secret_name) {
            let cause =
                format!("cannot change, since old and new pods might not trust each other. Change what {old:?} holds");
            return Err(Refusal::of("tls.secretName", cause));
        }
        if let Some(name) = &tls.secret_name {
            let checked = live.secret(name).ok_or("does not exist".to_owned()).and_then(|secret| check(&secret));
            checked.map_err(|cause| Refusal::of("tls.secretName", format_args!("the Secret {name:?} {cause}")))?;
            return Ok(Some(Self { secret_name, own: None }));
        }
        let (old, lifetime) =
            (live.own_secret(instance, Part::Tls), SignedDuration::from_hours(tls.validity_hours.into()));
        let own = certificates::authority(instance, live.own_secret(instance, Part::Authority).as_ref(), now)
            .and_then(|it| Ok((it.clone(), certificates::certificate(instance, &it, old.as_ref(), (now, lifetime))?)))
            .map_err(|error| Refusal::of("tls", format_args!("cannot make a certificate: {error}")))?;
        Ok(Some(Self { secret_name, own: Some(own) }))
    }
}

/// A pod that was given a bad one would not start.
fn check(secret: &Secret) -> Result<(), String> {
    let pem = |key| secret_value(secret, key).ok_or_else(|| format!("has no {key}"));
    let certificates = |key| {
        let found = CertificateDer::pem_slice_iter(pem(key)?).collect::<Result<Vec<_>, _>>().unwrap_or_default();
        if found.is_empty() { Err(format!("has no certificate in {key}")) } else { Ok(found) }
    };
    let (chain, _) = (certificates("tls.crt")?, certificates("ca.crt")?);
    let key = PrivateKeyDer::from_pem_slice(pem("tls.key")?).map_err(|_| "has no private key in tls.key")?;
    let pair = CertifiedKey::from_der(chain, key, &certificates::cryptography());
    pair.map(drop).map_err(|error| format!("has a tls.key and tls.crt that cannot be used together: {error}"))
}
