//! When each credential last logged in. The console collects this, and keeps it.

use std::collections::HashMap;
use std::path::PathBuf;

use larder_link::ids::{TokenId, UnixMillis};
use larder_link::stored;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

pub struct Uses {
    last: Mutex<HashMap<TokenId, UnixMillis>>,
    file: PathBuf,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    uses: Vec<(TokenId, UnixMillis)>,
}

impl Uses {
    /// Takes over what the last gateway saved. Nothing depends on it, so a bad file is passed over.
    pub fn open(file: PathBuf) -> Self {
        let saved = stored::load::<Saved>(&file).unwrap_or_default();
        Self { last: Mutex::new(saved.into_iter().flat_map(|saved| saved.uses).collect()), file }
    }

    pub fn record(&self, id: TokenId) {
        self.last.lock().insert(id, UnixMillis::now());
    }

    pub fn since(&self, time: UnixMillis) -> Vec<(TokenId, UnixMillis)> {
        let last = self.last.lock();
        last.iter().filter(|(_, used)| **used >= time).map(|(id, used)| (*id, *used)).collect()
    }

    pub fn retain(&self, is_in_force: impl Fn(TokenId) -> bool) {
        self.last.lock().retain(|id, _| is_in_force(*id));
    }

    /// For a stop, when the console may have collected for the last time already.
    pub fn save(&self) {
        if let Err(error) = stored::save(&self.file, &Saved { uses: self.since(UnixMillis(0)) }) {
            tracing::warn!(%error, "cannot keep when credentials were last used");
        }
    }
}
