//! The tenants, as the clients know them and as the admin changes them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use fastrand::Rng;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use serde_json::{Value as Json, json};

use crate::ledger::Ledger;
use crate::support::Api;
use crate::value::{Key, Kind};

/// The first has the policy `none` and room for all its keys, so each of its misses needs a reason.
pub const NAMES: [&str; 4] = ["keeper", "shop", "blog", "game"];

const COLLECTIONS: [Kind; 4] = [Kind::Hash, Kind::List, Kind::Set, Kind::SortedSet];
const KEYS_PER_COLLECTION: usize = 8;

#[derive(Default)]
pub struct Tenants {
    current: Mutex<Vec<Arc<Tenant>>>,
    /// With those that were deleted, and that a client may still be connected to.
    all: Mutex<Vec<Weak<Tenant>>>,
}

impl Tenants {
    /// Makes the tenant with this place in [`NAMES`]. If it had a namesake, it shares nothing with it.
    pub fn create(&self, api: &Api, index: usize) {
        let (name, evicts) = (NAMES[index], index > 0);
        let mut fields = json!({ "name": name, "memory_limit": "4MiB" });
        match index {
            0 => fields = json!({ "name": name, "memory_limit": "32MiB", "policy": "none" }),
            _ => fields["backend"] = ["segment", "slab", "heap"][index - 1].into(),
        }
        api.post("/api/v1/tenants", fields).success();
        let strings = if evicts { 800 } else { 40 };
        let keys = |kind, count| (0..count).map(move |number| Key { kind, number });
        let collections = COLLECTIONS.into_iter().flat_map(|kind| keys(kind, KEYS_PER_COLLECTION));
        let tenant = Arc::new(Tenant {
            name,
            strings,
            ledger: Mutex::new(Ledger::new(keys(Kind::String, strings).chain(collections), evicts)),
            credentials: Mutex::new(Credentials::issue(api, name)),
        });
        self.all.lock().unwrap().push(Arc::downgrade(&tenant));
        let mut current = self.current.lock().unwrap();
        current.retain(|old| old.name != name);
        current.insert(index, tenant);
    }

    pub fn get(&self, index: usize) -> Arc<Tenant> {
        self.current.lock().unwrap()[index].clone()
    }

    pub fn any(&self, random: &mut Rng) -> Arc<Tenant> {
        self.get(random.usize(..NAMES.len()))
    }

    pub fn all(&self) -> Vec<Arc<Tenant>> {
        self.all.lock().unwrap().iter().filter_map(Weak::upgrade).collect()
    }
}

pub struct Tenant {
    pub name: &'static str,
    strings: usize,
    ledger: Mutex<Ledger>,
    credentials: Mutex<Credentials>,
}

impl Tenant {
    pub fn path(&self) -> String {
        format!("/api/v1/tenants/{}", self.name)
    }

    /// The key of a string. A few are hot, so that clients meet on them.
    pub fn key(&self, random: &mut Rng) -> Key {
        let among = if random.u8(..4) == 0 { 8 } else { self.strings };
        Key { kind: Kind::String, number: random.usize(..among) }
    }

    pub fn collection(&self, random: &mut Rng) -> Key {
        let kind = random.choice(COLLECTIONS).unwrap();
        Key { kind, number: random.usize(..KEYS_PER_COLLECTION) }
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn credentials(&self) -> Credentials {
        self.credentials.lock().unwrap().clone()
    }

    /// Issues new credentials, and revokes the old.
    pub fn rotate(&self, api: &Api) {
        let new = Credentials::issue(api, self.name);
        let old = std::mem::replace(&mut *self.credentials.lock().unwrap(), new);
        for path in old.paths {
            api.delete(&path).success();
        }
    }

    /// Makes a request that empties the tenant.
    pub fn empty(&self, request: impl FnOnce() -> Option<Json>) {
        let flush = self.ledger().begin_flush();
        if request().is_some_and(|answer| answer.get("pending").is_none()) {
            self.ledger().acknowledge_flush(flush);
        }
    }
}

#[derive(Clone)]
pub struct Credentials {
    pub token: String,
    pub certificate: Arc<SingleCertAndKey>,
    paths: [String; 2],
}

impl Credentials {
    fn issue(api: &Api, tenant: &str) -> Self {
        let [(token, token_path), (pair, pair_path)] = ["tokens", "certificates"].map(|kind| {
            let list = format!("/api/v1/tenants/{tenant}/{kind}");
            let made = api.post(&list, json!({}));
            let path = format!("{list}/{}", made.text("id"));
            (made, path)
        });
        let chain = CertificateDer::from_pem_slice(pair.text("certificate").as_bytes()).unwrap();
        let key = PrivateKeyDer::from_pem_slice(pair.text("key").as_bytes()).unwrap();
        let pair = CertifiedKey::from_der(vec![chain], key, &aws_lc_rs::default_provider());
        let certificate = Arc::new(pair.unwrap().into());
        Self { token: token.text("token"), certificate, paths: [token_path, pair_path] }
    }
}
