//! What a start prints once a client could log in. It holds secrets, so it is not logged.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use larder_link::folder::StateFolder;
use larder_link::settings::Settings;
use zeroize::Zeroizing;

use super::credentials::{ADMIN, FIRST_TENANT, Secrets};
use crate::address::{Address, reachable};
use crate::console::Console;
use crate::store;

const ASK_EVERY: Duration = Duration::from_millis(50);

pub struct Welcome {
    console: Address,
    cache: SocketAddr,
    has_own_certificate: bool,
    folder: StateFolder,
    secrets: Option<Secrets>,
}

impl Welcome {
    pub fn new(settings: &Settings, folder: &StateFolder, secrets: Option<Secrets>) -> Self {
        Self {
            console: Address::of(settings.listen.console),
            cache: reachable(settings.listen.resp),
            has_own_certificate: settings.tls.certificate.is_some(),
            folder: folder.clone(),
            secrets,
        }
    }

    pub async fn show_when_ready(self, console: Arc<Console>) {
        while console.peers.ready().await.is_err() {
            tokio::time::sleep(ASK_EVERY).await;
        }
        if let Err(error) = self.show(&console).await {
            tracing::warn!(%error, "the welcome did not go through; the next start repeats it");
        }
        let _ = console.announced.set(());
    }

    /// The secrets count as shown only after they are printed. Until then each start makes new ones.
    async fn show(&self, console: &Arc<Console>) -> Result<(), store::Error> {
        // Begun first, so that little lies between the printing and the record of it.
        let mut change = console.store.begin().await?;
        let Some(secrets) = &self.secrets else {
            let tenant = change.tenant(FIRST_TENANT).await?;
            let tenant = tenant.map_or("TENANT", |_| FIRST_TENANT);
            return Ok(print(&self.later_start(tenant))?);
        };
        change.set_welcomed().await?;
        print(&self.first_start(secrets))?;
        console.commit(change).await.map(drop)
    }

    fn first_start(&self, secrets: &Secrets) -> Zeroizing<String> {
        let (trust, remark) = if self.has_own_certificate {
            (String::new(), "Add --cacert FILE if this system does not trust your CA.\n\n")
        } else {
            (format!("--cacert {} ", quoted(&self.folder.ca_certificate())), "")
        };
        Zeroizing::new(format!(
            "{addresses}  \
             Login      {ADMIN}\n  \
             Password   {password}\n\n\
             The password and the token below are shown only this once. \
             Connect as the tenant \"{FIRST_TENANT}\":\n\n  \
             redis-cli --tls {trust}-h {host} -p {port} --no-auth-warning -a {token}\n\n{remark}",
            addresses = self.addresses(),
            password = *secrets.password,
            host = self.cache.ip(),
            port = self.cache.port(),
            token = *secrets.token.reveal(),
        ))
    }

    fn later_start(&self, tenant: &str) -> String {
        // The full path, because the binary may not be on the PATH.
        let larder = std::env::current_exe().unwrap_or_else(|_| "larder".into());
        format!(
            "{addresses}\nTo make a token for a client:\n\n  \
             {larder} token create {tenant} --dir {dir}\n\n",
            addresses = self.addresses(),
            larder = quoted(&larder),
            dir = quoted(self.folder.root()),
        )
    }

    fn addresses(&self) -> String {
        format!(
            "\nLarder is ready.\n\n  \
             Cache      {cache} (TLS)\n  \
             Console    {console}\n  \
             API token  in {token_file}\n",
            cache = self.cache,
            console = self.console.url,
            token_file = self.folder.admin_token().display(),
        )
    }
}

fn print(text: &str) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text.as_bytes())?;
    stdout.flush()
}

/// One word to a shell.
fn quoted(path: &Path) -> String {
    let path = path.to_string_lossy();
    let quoted = shlex::try_quote(&path).expect("a path that exists holds no NUL");
    quoted.into_owned()
}
