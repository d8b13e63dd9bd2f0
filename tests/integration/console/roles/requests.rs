//! For each operation, a request that succeeds for whoever has the right to it.

use serde_json::{Value, json};

use crate::console::{PASSWORD, PEOPLE, TENANTS, add_person};
use crate::support::{Api, Client, Larder, Response};

/// A word that no answer has for another reason.
pub const TENANT: &str = "quince";

pub struct Operation {
    pub id: String,
    pub method: String,
    /// With its parameters in braces.
    pub path: String,
    pub access: String,
    pub takes_file: bool,
}

impl Operation {
    pub fn all(api: &Api) -> Vec<Self> {
        let (document, mut all) = (api.get("/api/v1/openapi.json").success(), Vec::new());
        for (path, methods) in document["paths"].as_object().unwrap() {
            for (method, operation) in methods.as_object().unwrap() {
                let content = &operation["requestBody"]["content"];
                all.push(Self {
                    id: operation["operationId"].as_str().unwrap().into(),
                    method: method.to_uppercase(),
                    path: path.clone(),
                    access: operation["x-access"].as_str().unwrap().into(),
                    takes_file: content.is_object() && content["application/json"].is_null(),
                });
            }
        }
        all
    }
}

pub struct Request {
    method: String,
    path: String,
    pub body: Vec<u8>,
}

impl Request {
    pub fn send(&self, api: &Api) -> Response {
        api.send(&self.method, &self.path, &self.body).unwrap()
    }
}

/// Makes what a request needs, as the admin.
pub struct Stage {
    admin: Api,
    /// Logged in to [`TENANT`].
    pub client: Client,
    made: u32,
}

impl Stage {
    pub fn set(larder: &Larder) -> Self {
        Self { admin: larder.api(), client: larder.login(&larder.tenant(TENANT)), made: 0 }
    }

    pub fn request(&mut self, operation: &Operation) -> Request {
        self.made += 1;
        let (id, fresh) = (operation.id.as_str(), format!("fresh{}", self.made));
        let path = operation.path.split('/').map(|part| match part.starts_with('{') {
            true => self.parameter(part, id, &fresh),
            false => part.into(),
        });
        let mut path = Vec::from_iter(path).join("/");
        if path.ends_with("/key") {
            self.client.call(&["SET", "k", "v"]);
            path += "?key=k";
        } else if matches!(id, "password.show" | "password.remove") {
            self.admin.put(&path, json!({ "password": PASSWORD })).success();
        }
        Request { method: operation.method.clone(), body: self.body(id, &path, &fresh), path }
    }

    fn parameter(&self, name: &str, id: &str, fresh: &str) -> String {
        let make = |list: &str, body| self.admin.post(&format!("{TENANTS}/{TENANT}/{list}"), body);
        let snapshot = || make("snapshots", json!({ "name": "kept" }));
        match (name, id) {
            ("{name}", "tenant.delete") => {
                self.admin.post(TENANTS, json!({ "name": fresh })).text("name")
            }
            ("{name}", _) => TENANT.into(),
            ("{snapshot}", _) => snapshot().text("name"),
            ("{id}", "snapshot.job") => snapshot().success()["id"].to_string(),
            ("{id}", "token.revoke") => make("tokens", json!({})).text("id"),
            ("{id}", "certificate.revoke") => make("certificates", json!({})).text("id"),
            ("{id}", "api_token.revoke") => {
                let token = json!({ "label": fresh, "role": "viewer" });
                self.admin.post("/api/v1/api-tokens", token).text("id")
            }
            ("{person}", _) => {
                let person = json!({ "name": fresh, "role": "owner" });
                self.admin.post(PEOPLE, person).text("name")
            }
            ("{version}", _) => {
                self.admin.patch("/api/v1/config", self.setting()).success();
                u8::from(id == "config.version").to_string()
            }
            _ => panic!("say what {name} is in {id}"),
        }
    }

    fn body(&self, id: &str, path: &str, fresh: &str) -> Vec<u8> {
        let json = match id {
            "backup.restore" => return self.admin.get("/api/v1/backup").bytes.0,
            "snapshot.upload" => return self.admin.get(path).bytes.0,
            "manifest.apply" => return format!("[tenants.{fresh}]").into(),
            "api_token.create" => json!({ "label": fresh, "role": "viewer" }),
            "config.update" => self.setting(),
            "password.set" => json!({ "password": PASSWORD }),
            "person.create" => json!({ "name": fresh, "role": "viewer" }),
            "person.update" => json!({ "role": "viewer" }),
            "session.login" => {
                add_person(&self.admin, fresh, "viewer", &[]);
                json!({ "name": fresh, "password": PASSWORD })
            }
            "session.password" => json!({ "current": PASSWORD, "password": PASSWORD }),
            "tenant.create" => json!({ "name": fresh }),
            "tenant.update" => json!({ "weight": self.made }),
            _ => json!({}),
        };
        json.to_string().into()
    }

    fn setting(&self) -> Value {
        json!({ "limits.script_time": format!("{}ms", 1000 + self.made) })
    }
}
