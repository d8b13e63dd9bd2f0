//! A gateway and a dataplane that only speak the console's link.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

use larder_link::channel::{Peers, blocking};
use larder_link::control::{
    DataplaneReply, DataplaneRequest, GatewayReply, GatewayRequest, Status, TenantStats,
};
use larder_link::folder::{Socket, StateFolder};
use larder_link::ids::TenantId;
use larder_link::state::{DataplaneState, GatewayState};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// What they were sent, and how they answer.
#[derive(Default)]
pub struct Shared {
    pub gateway: GatewayState,
    pub dataplane: DataplaneState,
    pub flushed: Vec<TenantId>,
    /// Why the dataplane is not ready.
    pub not_ready: Option<String>,
    /// Why the dataplane cannot apply a state.
    pub refusal: Option<String>,
}

pub struct StandIns(Arc<Mutex<Shared>>);

impl StandIns {
    pub fn start(dir: &Path) -> Self {
        let folder = StateFolder::create(dir).unwrap();
        let stand_ins = Self(Arc::default());
        stand_ins.serve(folder.gateway_control(), gateway);
        stand_ins.serve(folder.dataplane_control(), dataplane);
        stand_ins
    }

    pub fn lock(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap()
    }

    fn serve<Request: DeserializeOwned + 'static, Reply: Serialize + 'static>(
        &self,
        socket: Socket,
        answer: fn(&mut Shared, Request) -> Reply,
    ) {
        let (listener, shared) = (socket.bind().unwrap(), Arc::clone(&self.0));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (mut replies, mut requests) =
                    blocking::open(stream, &Peers::default()).unwrap();
                while let Ok(request) = requests.receive() {
                    let reply = answer(&mut shared.lock().unwrap(), request);
                    // If the console was killed, the next receive fails too.
                    let _ = replies.send(&reply);
                }
            }
        });
    }
}

fn gateway(shared: &mut Shared, request: GatewayRequest) -> GatewayReply {
    if let GatewayRequest::UsesSince(_) = request {
        return GatewayReply::Uses(Vec::new());
    }
    if let GatewayRequest::Apply(state) = request {
        shared.gateway = state;
    }
    GatewayReply::Status(Status { revision: shared.gateway.revision, not_ready: None })
}

fn dataplane(shared: &mut Shared, request: DataplaneRequest) -> DataplaneReply {
    match request {
        DataplaneRequest::Apply(state) => match &shared.refusal {
            Some(reason) => return DataplaneReply::Failed(reason.clone()),
            None => shared.dataplane = state,
        },
        DataplaneRequest::Status | DataplaneRequest::Configure(_) => {}
        DataplaneRequest::Stats(_) => {
            return DataplaneReply::Stats(TenantStats {
                items: 7,
                memory_bytes: 3 << 20,
                ..TenantStats::default()
            });
        }
        DataplaneRequest::Flush(tenant) => {
            shared.flushed.push(tenant);
            return DataplaneReply::Flushed;
        }
        _ => return DataplaneReply::Failed("it has no cache".into()),
    }
    DataplaneReply::Status(Status {
        revision: shared.dataplane.revision,
        not_ready: shared.not_ready.clone(),
    })
}
