//! Doing with an admitted pod what a node would, as far as the binary can tell: its arguments,
//! variables, volumes and probes. Whatever else a pod asks for fails the test.

use std::collections::BTreeMap;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::cluster::Cluster;
use crate::image::container::Container;
use crate::support::{Custodian, Ran, loopback};

/// A pod's one container, ready to run. A claim's volume is the folder of the claim's name.
pub struct Pod {
    /// For more commands, as by `kubectl exec`.
    pub container: Container,
    /// The container as the API server has it.
    spec: Value,
    arguments: Vec<String>,
    /// A loopback address, in place of the pod's own.
    address: String,
}

impl Pod {
    /// Reads what the pod refers to from the cluster, and makes its volumes.
    pub fn prepare(cluster: &Cluster, pod: &Value) -> Self {
        let [spec] = items(&pod["spec"]["containers"]) else { panic!("not one container") };
        assert!(spec["command"].is_null() && pod["spec"]["initContainers"].is_null());
        assert_eq!(pod["spec"]["securityContext"]["runAsUser"], 10001);
        let address = loopback();
        let mut variables = variables(cluster, pod, spec);
        let arguments = items(&spec["args"]).iter().map(|word| expand(text(word), &variables));
        let arguments = arguments.collect();
        for value in variables.values_mut() {
            *value = value.replace("0.0.0.0", &address);
        }
        let mounts = items(&spec["volumeMounts"]).iter();
        let container = Container {
            world: cluster.world.clone(),
            volumes: mounts.map(|mount| prepare_volume(cluster, pod, mount)).collect(),
            variables: variables.into_iter().collect(),
        };
        Self { container, spec: spec.clone(), arguments, address }
    }

    /// Runs its command to the end.
    pub fn run(&self) -> Ran {
        Ran::of(&mut self.container.command(&self.arguments))
    }

    /// Starts its daemon, which must listen on the ports that the pod names.
    pub fn serve(&self) -> Custodian {
        let custodian = self.container.serve(&self.arguments);
        assert_eq!(custodian.url, format!("https://{}", self.port("public")));
        assert_eq!(custodian.admin_url, format!("https://{}", self.port("admin")));
        custodian
    }

    /// Whether its startup, liveness and readiness probes pass.
    pub fn probes(&self) -> [bool; 3] {
        let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
        ["startupProbe", "livenessProbe", "readinessProbe"].map(|name| {
            let probe = &self.spec[name]["httpGet"];
            let port = self.port(text(&probe["port"]));
            let url = format!("{}://{port}{}", text(&probe["scheme"]), text(&probe["path"]));
            let response = client.get(url).timeout(Duration::from_secs(60)).send();
            response.is_ok_and(|response| response.status().is_success())
        })
    }

    fn port(&self, name: &str) -> String {
        format!("{}:{}", self.address, named(&self.spec["ports"], name)["containerPort"])
    }
}

/// The members of a JSON array, of which a missing one has none.
pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// A JSON string.
#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    items(list).iter().find(|item| item["name"] == name).unwrap()
}

fn variables(cluster: &Cluster, pod: &Value, spec: &Value) -> BTreeMap<String, String> {
    let mut variables = BTreeMap::new();
    let dockerfile = cluster.world.read(&crate::support::source("Dockerfile"));
    let of_image = dockerfile.split_whitespace().filter_map(|word| word.split_once('='));
    let listeners = of_image.filter(|(name, _)| name.ends_with("_LISTEN"));
    variables.extend(listeners.map(|(name, value)| (name.into(), value.into())));

    let settings = |reference: &Value| {
        cluster.get(&format!("configmap {}", text(&reference["name"])))["data"].take()
    };
    for source in items(&spec["envFrom"]) {
        let all: BTreeMap<_, _> =
            serde_json::from_value(settings(&source["configMapRef"])).unwrap();
        variables.extend(all);
    }
    for variable in items(&spec["env"]) {
        let source = &variable["valueFrom"];
        let value = if let Some(reference) = source.get("configMapKeyRef") {
            settings(reference)[text(&reference["key"])].take()
        } else {
            assert_eq!(source["fieldRef"]["fieldPath"], "metadata.name");
            pod["metadata"]["name"].clone()
        };
        variables.insert(text(&variable["name"]).into(), text(&value).into());
    }
    variables
}

fn expand(argument: &str, variables: &BTreeMap<String, String>) -> String {
    let put_in = |argument: String, (name, value): (&String, &String)| {
        argument.replace(&format!("$({name})"), value)
    };
    variables.iter().fold(argument.into(), put_in)
}

/// Makes a volume if it is new, treats it as the kubelet does, and gives it as `in-image` takes it.
fn prepare_volume(cluster: &Cluster, pod: &Value, mount: &Value) -> String {
    let world = &cluster.world;
    let volume = named(&pod["spec"]["volumes"], text(&mount["name"]));
    let security = &pod["spec"]["securityContext"];
    let group = &security["fsGroup"];
    let folder;
    if let Some(secret) = volume.get("secret") {
        folder = "secret";
        let files = cluster.get(&format!("secret {}", text(&secret["secretName"])));
        for (name, content) in files["data"].as_object().unwrap() {
            world.write(&format!("secret/{name}"), BASE64_STANDARD.decode(text(content)).unwrap());
        }
        let mode = secret["defaultMode"].as_u64().unwrap();
        world.shell(&format!("chown -R 0:{group} secret; chmod {mode:o} secret/*")).ok();
    } else {
        folder = text(&volume["persistentVolumeClaim"]["claimName"]);
        cluster.get(&format!("pvc {folder}"));
        if !world.exists(folder) || security["fsGroupChangePolicy"] != "OnRootMismatch" {
            let script = format!(
                "mkdir -p {folder}/lost+found; chgrp -R {group} {folder}
                chmod -R ug+rwX {folder}; find {folder} -type d -exec chmod g+s {{}} +"
            );
            world.shell(&script).ok();
        }
    }
    let access = if mount["readOnly"] == true { ":ro" } else { "" };
    format!("{folder}:{}{access}", text(&mount["mountPath"]))
}
