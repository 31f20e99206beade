# every-job.yaml has the rest of each of these. A pod's name is new in each run, so it names the
# files, which are never overwritten.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: ctdap-backup
spec:
  schedule: "17 2 * * *"
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: ctdap
              args:
                - backup
                - --out=/archives/$(POD_NAME).ctdap
                - --key-out=/backup-keys/$(POD_NAME).key
---
# After a total loss, an export is the only record of the revocations since the last backup.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: ctdap-export
spec:
  schedule: "47 */6 * * *"
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: ctdap
              args: [audit, export, --out=/archives/$(POD_NAME).jsonl]
---
# Never runs by itself. ../run-job makes a job from it for any command, such as init or restore.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: ctdap-command
spec:
  schedule: "@yearly"
  suspend: true
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: ctdap
              args: [doctor]
