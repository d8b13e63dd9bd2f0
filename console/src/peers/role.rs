//! How the two processes differ, for the code that treats them alike.

use larder_link::control::{
    DataplaneReply, DataplaneRequest, GatewayReply, GatewayRequest, Status,
};
use larder_link::settings::Saved;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::store::Desired;

pub const ANOTHER_QUESTION: &str = "it answered another question";

pub trait Role: 'static {
    const NAME: &str;
    const STATUS: Self::Request;
    type Request: Serialize + Send + Sync;
    type Reply: DeserializeOwned + Send;

    /// The request that carries this process's view of the state.
    fn apply(desired: &Desired) -> Self::Request;

    fn configure(saved: Saved) -> Self::Request;

    /// Reads the reply to any of those.
    fn status(reply: Self::Reply) -> Result<Status, String>;
}

pub struct Gateway;

impl Role for Gateway {
    const NAME: &str = "gateway";
    const STATUS: GatewayRequest = GatewayRequest::Status;
    type Request = GatewayRequest;
    type Reply = GatewayReply;

    fn apply(desired: &Desired) -> GatewayRequest {
        GatewayRequest::Apply(desired.for_gateway())
    }

    fn configure(saved: Saved) -> GatewayRequest {
        GatewayRequest::Configure(saved)
    }

    fn status(reply: GatewayReply) -> Result<Status, String> {
        match reply {
            GatewayReply::Status(status) => Ok(status),
            GatewayReply::Failed(reason) => Err(reason),
            _ => Err(ANOTHER_QUESTION.into()),
        }
    }
}

pub struct Dataplane;

impl Role for Dataplane {
    const NAME: &str = "dataplane";
    const STATUS: DataplaneRequest = DataplaneRequest::Status;
    type Request = DataplaneRequest;
    type Reply = DataplaneReply;

    fn apply(desired: &Desired) -> DataplaneRequest {
        DataplaneRequest::Apply(desired.for_dataplane())
    }

    fn configure(saved: Saved) -> DataplaneRequest {
        DataplaneRequest::Configure(saved)
    }

    fn status(reply: DataplaneReply) -> Result<Status, String> {
        match reply {
            DataplaneReply::Status(status) => Ok(status),
            other => Err(failure(other)),
        }
    }
}

/// The reason in a reply that is not the one that was asked for.
pub fn failure(reply: DataplaneReply) -> String {
    match reply {
        DataplaneReply::Failed(reason) => reason,
        _ => ANOTHER_QUESTION.into(),
    }
}
