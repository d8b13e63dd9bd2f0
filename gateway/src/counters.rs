//! What the gateway has admitted and turned away since it started.

use larder_link::metrics::GatewayFigures;
use parking_lot::Mutex;

static FIGURES: Mutex<Option<GatewayFigures>> = Mutex::new(None);

/// Adds one to a figure.
pub fn count(figure: impl FnOnce(&mut GatewayFigures) -> &mut u64) {
    *figure(FIGURES.lock().get_or_insert_default()) += 1;
}

pub fn figures() -> GatewayFigures {
    FIGURES.lock().unwrap_or_default()
}
