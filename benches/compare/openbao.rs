//! The peer: OpenBao with TLS 1.3, raft storage, a file audit device, KV v1 and a policy token.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::load::{Run, Target, request};
use crate::support::{Running, World, eventually, free_port};

pub struct OpenBao {
    target: Target,
    header: String,
    written: usize,
    _server: Running,
}

impl OpenBao {
    pub fn start(world: &World) -> Self {
        world.certify();
        let port = free_port();
        let cluster = free_port();
        let url = format!("https://127.0.0.1:{port}");
        std::fs::create_dir(world.path("raft")).unwrap();
        let config = format!(
            r#"api_addr = "{url}"
            cluster_addr = "https://127.0.0.1:{cluster}"
            storage "raft" {{ path = "raft" }}
            listener "tcp" {{
              address = "127.0.0.1:{port}"
              cluster_address = "127.0.0.1:{cluster}"
              tls_cert_file = "server.pem"
              tls_key_file = "server.key"
              tls_min_version = "tls13"
            }}
            audit "file" "file" {{ options {{ file_path = "{}" }} }}"#,
            world.path("audit.log").display()
        );
        world.write("bao.hcl", config);
        let server = Running(
            world
                .program("bao")
                .args(["server", "-config=bao.hcl"])
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .expect("bao"),
        );
        let bao = |line: &str| {
            world.shell(&format!(
                "export BAO_ADDR={url} BAO_CACERT=ca.pem BAO_FORMAT=json NO_PROXY='*'; {line}"
            ))
        };
        eventually("OpenBao listens", || bao("bao status").code == Some(2));
        let keys: Value = bao("bao operator init -key-shares=1 -key-threshold=1").ok().json();
        bao(&format!("bao operator unseal {}", keys["unseal_keys_hex"][0])).ok();
        let as_root = |line: &str| bao(&format!("export BAO_TOKEN={}; {line}", keys["root_token"]));
        eventually("OpenBao leads", || {
            as_root("bao secrets enable -version=1 -path=kv kv").code == Some(0)
        });
        let policy = r#"path "kv/*" { capabilities = ["create", "read", "update"] }"#;
        as_root(&format!("echo '{policy}' | bao policy write bench -")).ok();
        let token =
            as_root("bao token create -policy=bench").ok().json()["auth"]["client_token"].take();
        assert!(!world.bytes("audit.log").is_empty());
        let target = Target {
            urls: vec![url],
            pin: ctdap::custodian::tls::pin_in(&world.path("server.pem")).unwrap(),
        };
        Self {
            target,
            header: format!("x-vault-token: {}\r\n", token.as_str().unwrap()),
            written: 0,
            _server: server,
        }
    }

    pub fn write(&mut self, count: usize) -> Run {
        let body = json!({"share": "ab".repeat(32)}).to_string();
        self.written += count;
        let requests: Vec<_> = (self.written - count..self.written)
            .map(|n| request("PUT", &format!("/v1/kv/{n}"), &self.header, &body))
            .collect();
        self.target.run(&requests, 64, 204, "")
    }

    /// Of the secrets that were written last, in turn.
    pub fn read(&self, count: usize, connections: usize) -> Run {
        let requests: Vec<_> = (0..self.written)
            .rev()
            .cycle()
            .take(count)
            .map(|n| request("GET", &format!("/v1/kv/{n}"), &self.header, ""))
            .collect();
        self.target.run(&requests, connections, 200, "abab")
    }
}
