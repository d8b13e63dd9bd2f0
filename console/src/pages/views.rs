//! What each template is given.

use askama::Template;
use larder_link::policies::BACKENDS;

use super::assets;
use crate::api::Caller;
use crate::people::Role;

/// Who is looking, and at what. The default is a stranger.
#[derive(Default)]
pub struct Frame {
    user: Option<Caller>,
    /// The first part of the path.
    section: String,
    pub tenant: String,
    /// Whether the tenant has one.
    pub has_password: bool,
    pub tab: String,
}

impl Frame {
    pub fn new(caller: Caller, path: &str) -> Self {
        let section = path.split('/').nth(1).unwrap_or_default().to_owned();
        Self { user: Some(caller), section, ..Self::default() }
    }

    pub fn is_admin(&self) -> bool {
        self.role() == Some(Role::Admin)
    }

    pub fn sees_all(&self) -> bool {
        self.user.as_ref().is_some_and(Caller::sees_all)
    }

    pub fn may_see(&self, tenant: &str) -> bool {
        self.user.as_ref().is_some_and(|caller| caller.may_see(tenant))
    }

    /// The credentials, keys and snapshots of the tenants that they see.
    fn may_manage(&self) -> bool {
        matches!(self.role(), Some(Role::Admin | Role::Owner))
    }

    fn role(&self) -> Option<Role> {
        self.user.as_ref().map(|caller| caller.role)
    }

    /// The paths and titles of the pages that the caller may open.
    fn sections(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let sections = [
            (true, ("", "Overview")),
            (true, ("tenants", "Tenants")),
            (self.sees_all(), ("settings", "Settings")),
            (self.is_admin(), ("people", "People")),
            (self.sees_all(), ("audit", "Audit")),
            (self.sees_all() && crate::appliance::socket().is_some(), ("appliance", "Appliance")),
        ];
        sections.into_iter().filter_map(|(open, section)| open.then_some(section))
    }
}

/// The paths and titles of a tenant's pages.
const TABS: [(&str, &str); 6] = [
    ("", "Activity"),
    ("access", "Access"),
    ("quotas", "Quotas"),
    ("keys", "Keys"),
    ("clients", "Clients"),
    ("snapshots", "Snapshots"),
];

macro_rules! views {
    ($($name:ident = $path:tt,)*) => {$(
        #[derive(Template)]
        #[template(path = $path)]
        pub struct $name {
            pub frame: Frame,
        }
    )*};
}

views! {
    Login = "login.html",
    Account = "account.html",
    Overview = "overview.html",
    Tenants = "tenants.html",
    Activity = "tenant/activity.html",
    Access = "tenant/access.html",
    Quotas = "tenant/quotas.html",
    Keys = "tenant/keys.html",
    Clients = "tenant/clients.html",
    Snapshots = "tenant/snapshots.html",
    Settings = "settings.html",
    People = "people.html",
    Audit = "audit.html",
    Appliance = "appliance.html",
}

#[derive(Template)]
#[template(path = "refusal.html")]
pub struct Refusal {
    pub frame: Frame,
    pub title: &'static str,
    pub text: &'static str,
}
