//! A real control plane on loopback: etcd, the API server, and the controllers that make pods from
//! their templates. It has no node, so no pod runs.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Ran, Running, World, eventually, free_port};

const TOKEN: &str = "for-this-test-only";
const CONTROLLERS: &str = "deployment,replicaset,job,resourcequota,serviceaccount";

/// The control plane's programs, which end when this is dropped.
pub struct Cluster {
    /// The world that its files are in.
    pub world: World,
    programs: Vec<Running>,
}

impl Cluster {
    /// Starts one that knows CSI snapshots, and waits until it answers.
    pub fn start(world: &World) -> Self {
        let mut cluster = Self { world: world.clone(), programs: Vec::new() };
        world.certify();
        world.write("tokens.csv", format!("{TOKEN},test,test,system:masters\n"));
        world.shell("openssl genrsa -out accounts.key 2048").ok();
        let etcd = format!("http://127.0.0.1:{}", free_port());
        let peer = format!("http://127.0.0.1:{}", free_port());
        cluster.spawn(&format!(
            "etcd --data-dir etcd --listen-client-urls {etcd} --advertise-client-urls {etcd} \
             --listen-peer-urls {peer} --initial-advertise-peer-urls {peer} \
             --initial-cluster default={peer}"
        ));
        let port = free_port();
        cluster.spawn(&format!(
            "kube-apiserver --etcd-servers {etcd} --bind-address 127.0.0.1 --secure-port {port} \
             --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
             --tls-cert-file server.pem --tls-private-key-file server.key \
             --token-auth-file tokens.csv --authorization-mode RBAC \
             --service-account-key-file accounts.key \
             --service-account-signing-key-file accounts.key \
             --service-account-issuer https://127.0.0.1:{port} \
             --service-cluster-ip-range 10.0.0.0/24"
        ));
        world.write("kubeconfig", kubeconfig(port).to_string());
        eventually("the API server is ready", || {
            cluster.check_running();
            cluster.shell("kubectl get --raw /readyz").code == Some(0)
        });
        cluster.create(&snapshot_definition()).ok();
        // `kubectl wait` fails at once if the definition has no status yet.
        eventually("the definition is established", || {
            cluster.shell("kubectl wait --for condition=established crd --all").code == Some(0)
        });
        cluster.spawn(&format!(
            "kube-controller-manager --kubeconfig kubeconfig --secure-port 0 \
             --leader-elect=false --controllers {CONTROLLERS}"
        ));
        cluster
    }

    /// A program for which `kubectl` knows this cluster and no other.
    pub fn program(&self, program: &str) -> Command {
        let mut command = self.world.program(program);
        command.env("KUBECONFIG", self.world.path("kubeconfig"));
        command.env("KUBECACHEDIR", self.world.path("cache"));
        command
    }

    /// Runs a bash script as such a program. It stops at its first failure.
    pub fn shell(&self, script: &str) -> Ran {
        Ran::of(self.program("bash").args(["-euo", "pipefail", "-c", script]))
    }

    /// What `kubectl get` gives for these words, in the namespace `ctdap`.
    pub fn get(&self, what: &str) -> Value {
        self.shell(&format!("kubectl -n ctdap get {what} -o json")).ok().json()
    }

    /// Asks for a new object.
    pub fn create(&self, object: &Value) -> Ran {
        self.world.write("object.json", object.to_string());
        self.shell("kubectl create -f object.json")
    }

    /// Waits until so many pods with this label have been admitted, and gives them.
    pub fn pods(&self, label: &str, count: usize) -> Vec<Value> {
        let mut pods = Vec::new();
        eventually(&format!("{count} pods have {label}"), || {
            pods = self.get(&format!("pods -l {label}"))["items"].as_array().unwrap().clone();
            pods.len() == count
        });
        pods
    }

    fn spawn(&mut self, line: &str) {
        let mut words = line.split_whitespace();
        let program = words.next().unwrap();
        let mut command = self.program(program);
        let log = std::fs::File::options().create(true).append(true).open(self.world.path("log"));
        let child = command.args(words).stderr(log.unwrap()).spawn();
        self.programs.push(Running(child.unwrap_or_else(|error| panic!("{program}: {error}"))));
    }

    fn check_running(&mut self) {
        for program in &mut self.programs {
            assert!(program.0.try_wait().unwrap().is_none(), "{}", self.world.read("log"));
        }
    }
}

fn kubeconfig(port: u16) -> Value {
    let server = format!("https://127.0.0.1:{port}");
    json!({
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [
            {"name": "test", "cluster": {"server": server, "certificate-authority": "ca.pem"}},
        ],
        "users": [{"name": "test", "user": {"token": TOKEN}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    })
}

/// The names of CSI's snapshots, which are all that a quota goes by.
fn snapshot_definition() -> Value {
    json!({
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {
            "name": "volumesnapshots.snapshot.storage.k8s.io",
            "annotations": {"api-approved.kubernetes.io": "unapproved, for a test"},
        },
        "spec": {
            "group": "snapshot.storage.k8s.io",
            "scope": "Namespaced",
            "names": {"kind": "VolumeSnapshot", "plural": "volumesnapshots"},
            "versions": [{
                "name": "v1",
                "served": true,
                "storage": true,
                "schema": {"openAPIV3Schema": {"type": "object"}},
            }],
        },
    })
}
