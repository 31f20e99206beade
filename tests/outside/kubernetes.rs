//! The manifests, as a real API server judges them. No pod runs: each test takes the pods that the
//! server admits, and runs their commands in a file system like the image's.

mod cluster;
mod pod;

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use self::cluster::Cluster;
use self::pod::{Pod, items, text};
use crate::support::{Custodian, Path, Ran, Running, World, eventually, free_port, source};

const DAEMONS: &str = "app.kubernetes.io/component=daemon";
const PUBLIC_URL: &str = "https://custodian.example.org";

/// Applies the overlay that the guide shows, on this base and with these further settings.
fn apply(cluster: &Cluster, base: &str, settings: &str) {
    let world = &cluster.world;
    let guide = world.read(&source("docs/deployment.md"));
    let overlay = guide.split("```").find_map(|block| block.strip_prefix("yaml\n")).unwrap();
    let overlay = overlay.replace("one-daemon", base) + settings;
    world.write("firm/kustomization.yaml", overlay);
    world.shell(&format!("cp -r {} deploy", source("deploy"))).ok();
    let script = "kubectl apply -k firm --warnings-as-errors
        kubectl -n ctdap create secret generic ctdap --from-literal passphrase='a long passphrase' \
            --from-literal database-password=for-the-database";
    cluster.shell(script).ok();
}

/// Runs the command of a job's pod, and tells the API server how it ended, as a node would.
fn run_pod_of(cluster: &Cluster, job: &str) -> Ran {
    let pod = &cluster.pods(&format!("job-name={job}"), 1)[0];
    assert_eq!(pod["spec"]["containers"][0]["image"], "registry.example.org/ctdap:0.1.0");
    check_kept_out_of_backups(cluster, pod);
    let ran = Pod::prepare(cluster, pod).run();
    let phase = if ran.code == Some(0) { "Succeeded" } else { "Failed" };
    let change = json!({"status": {"phase": phase}});
    let name = text(&pod["metadata"]["name"]);
    cluster
        .shell(&format!("kubectl -n ctdap patch pod {name} --subresource status -p '{change}'"))
        .ok();
    ran
}

/// Runs a command through `run-job`, which must exit as the command did.
fn run_job(cluster: &Cluster, arguments: &str) -> Ran {
    let mut script = cluster.program(&source("deploy/kubernetes/run-job"));
    script.args(arguments.split_whitespace()).stderr(Stdio::piped());
    let mut script = Running(script.spawn().unwrap());
    let mut said = BufReader::new(script.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let first_line = said.next().unwrap();
    let job = first_line.strip_prefix("Waiting for job.batch/").expect(&first_line);
    let ran = run_pod_of(cluster, job);
    eventually("run-job ends", || script.0.try_wait().unwrap().is_some());
    assert_eq!(script.0.wait().unwrap().code(), ran.code, "{:?}", said.collect::<Vec<_>>());
    ran
}

fn run_scheduled(cluster: &Cluster, name: &str) -> Ran {
    cluster.shell(&format!("kubectl -n ctdap create job {name} --from cronjob/ctdap-{name}")).ok();
    run_pod_of(cluster, name)
}

/// Every claim of the pod's but the archives' must be marked for each tool.
fn check_kept_out_of_backups(cluster: &Cluster, pod: &Value) {
    let excluded =
        text(&pod["metadata"]["annotations"]["backup.velero.io/backup-volumes-excludes"]);
    let claims = cluster.get("pvc");
    for volume in items(&pod["spec"]["volumes"]) {
        let name = &volume["persistentVolumeClaim"]["claimName"];
        if name.is_null() || name == "ctdap-archives" {
            continue;
        }
        let claim = items(&claims["items"]).iter().find(|claim| claim["metadata"]["name"] == *name);
        let claim = claim.unwrap();
        assert!(excluded.split(',').any(|excluded| volume["name"] == excluded), "{name}");
        assert_eq!(claim["metadata"]["labels"]["velero.io/exclude-from-backup"], "true");
        assert_eq!(claim["metadata"]["annotations"]["k8up.io/backup"], "false");
        assert_eq!(claim["spec"]["storageClassName"], "ctdap-no-snapshots");
    }
}

/// Every pod that mounts a ReadWriteOnce claim must seek the node of all the others that do.
fn check_volumes_can_be_attached(cluster: &Cluster) {
    let claims = cluster.get("pvc");
    let is_on_one_node = |volume: &Value| {
        items(&claims["items"]).iter().any(|claim| {
            claim["metadata"]["name"] == volume["persistentVolumeClaim"]["claimName"]
                && claim["spec"]["accessModes"] == json!(["ReadWriteOnce"])
        })
    };
    for pod in items(&cluster.get("pods")["items"]) {
        let must_share = items(&pod["spec"]["volumes"]).iter().any(is_on_one_node);
        let rules = &pod["spec"]["affinity"]["podAffinity"];
        let rule = &rules["requiredDuringSchedulingIgnoredDuringExecution"][0];
        let seeks = rule["labelSelector"]["matchLabels"] == json!({"ctdap-shares-node": "true"});
        let is_sought = pod["metadata"]["labels"]["ctdap-shares-node"] == "true";
        assert_eq!([seeks, is_sought], [must_share; 2], "{}", pod["metadata"]["name"]);
    }
}

/// The controls: had the server admitted everything, its admitting our pods would show nothing.
fn check_what_is_refused(cluster: &Cluster) {
    let lax = r#"kubectl -n ctdap get deployment ctdap -o json |
        jq '.metadata = {name: "lax", namespace: "ctdap"} | .spec.replicas = 1
            | .spec.selector.matchLabels = {lax: "yes"}
            | .spec.template.metadata.labels = {lax: "yes"}
            | del(.spec.template.spec.securityContext.seccompProfile)' |
        kubectl create -f - --warnings-as-errors"#;
    cluster.shell(lax).fails("would violate PodSecurity \"restricted:latest\"");
    eventually("the lax pod is refused", || {
        cluster.get("deployment lax")["status"].to_string().contains("violates PodSecurity")
    });
    cluster.pods("lax=yes", 0);

    let snapshot = |namespace: &str| {
        json!({
            "apiVersion": "snapshot.storage.k8s.io/v1",
            "kind": "VolumeSnapshot",
            "metadata": {"name": "keyring", "namespace": namespace},
        })
    };
    eventually("the quota is counted", || {
        cluster.get("quota no-snapshots")["status"]["used"].is_object()
    });
    cluster.create(&snapshot("ctdap")).fails("exceeded quota: no-snapshots");
    cluster.create(&snapshot("default")).ok();
}

fn enrol(daemon: &Pod, custodian: &mut Custodian) -> Path {
    custodian.token = daemon.container.run("admin token new alice").ok().out.trim().into();
    assert!(custodian.world.read("ctdap-data/card.json").contains(PUBLIC_URL));
    custodian.enrolled(|_| ())
}

/// The one file in a claim's volume that has this ending, as a job sees it.
fn only_file(world: &World, volume: &str, ending: &str) -> String {
    let mut files = world.files(&format!("ctdap-{volume}"));
    files.retain(|file| file.ends_with(ending));
    assert_eq!(files.len(), 1, "{files:?}");
    files[0].replacen("ctdap-", "/", 1)
}

#[test]
fn one_daemon_is_admitted_as_restricted_and_its_pods_commands_run_from_init_to_a_restore() {
    let world = World::in_real_time();
    let cluster = Cluster::start(&world);
    apply(&cluster, "one-daemon", "");
    let admitted = &cluster.pods(DAEMONS, 1)[0];
    check_kept_out_of_backups(&cluster, admitted);
    Pod::prepare(&cluster, admitted).run().fails("there is no custodian");
    run_job(&cluster, "init").ok();

    // Prepared again, as a node would mount the volumes again after a restart.
    let daemon = Pod::prepare(&cluster, admitted);
    let mut custodian = daemon.serve();
    assert_eq!(daemon.probes(), [true; 3]);
    let path = enrol(&daemon, &mut custodian);
    run_scheduled(&cluster, "backup").ok();
    run_scheduled(&cluster, "export").ok();
    run_job(&cluster, "init").fails("already holds a custodian");
    run_job(&cluster, "doctor").ok().never_says("other users");
    daemon.container.run("admin seal").ok();
    assert_eq!(daemon.probes(), [true, true, false]);
    custodian.stop();

    world.remove("ctdap-data");
    world.remove("ctdap-keyring");
    let restore = format!(
        "restore {} --key-file {} --replay {}",
        only_file(&world, "archives", ".ctdap"),
        only_file(&world, "backup-keys", ".key"),
        only_file(&world, "archives", ".jsonl")
    );
    run_job(&cluster, &restore).ok();
    path.status(&daemon.serve()).is(200);

    cluster.shell("kubectl create -f deploy/kubernetes/files.yaml --warnings-as-errors").ok();
    check_kept_out_of_backups(&cluster, &cluster.get("pod ctdap-files"));
    check_volumes_can_be_attached(&cluster);
    check_what_is_refused(&cluster);
}

#[test]
fn several_daemons_are_admitted_as_restricted_and_their_pods_commands_serve_as_one_custodian() {
    let world = World::in_real_time();
    let (_database, url) = start_postgres(&world);
    let cluster = Cluster::start(&world);
    apply(&cluster, "postgres", &format!("      - CTDAP_DATABASE={url}\n"));
    let admitted = cluster.pods(DAEMONS, 3);
    check_kept_out_of_backups(&cluster, &admitted[0]);
    run_job(&cluster, "init").ok();
    assert!(!world.exists("ctdap-data/ledger.db"));

    let daemons: Vec<_> = admitted.iter().map(|pod| Pod::prepare(&cluster, pod)).collect();
    let mut custodians: Vec<_> = daemons.iter().map(Pod::serve).collect();
    for daemon in &daemons {
        eventually("its probes pass", || daemon.probes() == [true; 3]);
    }
    let path = enrol(&daemons[2], &mut custodians[2]);
    run_scheduled(&cluster, "backup").ok().says("1 path");
    run_scheduled(&cluster, "export").ok();
    custodians[2].stop();
    path.claim_attested(&custodians[0]).is(200);
    check_volumes_can_be_attached(&cluster);
}

/// Starts a server that wants the secret's password, and gives its URL.
fn start_postgres(world: &World) -> (Running, String) {
    let as_postgres = source("scripts/as-postgres");
    let script = format!(
        "chmod 755 .; mkdir -m 777 database; echo for-the-database > database/password
        {as_postgres} initdb -D database/data -U ctdap --pwfile database/password \
            -A scram-sha-256 -E UTF8 --no-sync"
    );
    world.shell(&script).ok();
    let port = free_port();
    let line =
        format!("postgres -D database/data -h 127.0.0.1 -p {port} --unix_socket_directories=");
    let mut command = world.program(&as_postgres);
    command.args(line.split_whitespace()).stderr(Stdio::null());
    let server = Running(command.spawn().unwrap());
    let ask = format!("{as_postgres} pg_isready -h 127.0.0.1 -p {port}");
    eventually("PostgreSQL is ready", || world.shell(&ask).code == Some(0));
    (server, format!("postgres://ctdap@127.0.0.1:{port}/postgres"))
}
