# Prometheus alerts. Scrape /metrics on the admin listener, with a token of the role metrics.
# A sealed daemon can check only admin.token, so to other tokens it looks down.
groups:
  - name: ctdap
    rules:
      - alert: CtdapDown
        expr: up{job="ctdap"} == 0 or ctdap_ready == 0 or ctdap_reachable == 0
        for: 2m
        labels: { severity: page }
        annotations: { summary: "No veto can be recorded, and waits have stopped. Ask ctdap admin health why." }
      - alert: CtdapNoticesStuck
        expr: ctdap_outbox_age_seconds > 900
        labels: { severity: page }
        annotations: { summary: "Notices are not going out, while waits run on." }
      - alert: CtdapNoticeUndelivered
        expr: ctdap_undelivered_notices > min_over_time(ctdap_undelivered_notices[1d])
        labels: { severity: ticket }
        annotations: { summary: "A notice was given up on. Run ctdap admin notices, and reach that customer another way." }
      - alert: CtdapMirrorMissing
        expr: ctdap_mirrors_present < ctdap_mirrors
        labels: { severity: page }
        annotations: { summary: "A mirror of the keyring is gone." }
      - alert: CtdapDamagedPaths
        expr: ctdap_damaged_paths > 0
        labels: { severity: page }
        annotations: { summary: "The scrub found damaged paths. Run ctdap doctor." }
      - alert: CtdapDamagedLog
        expr: ctdap_damaged_log_entries > 0
        labels: { severity: page }
        annotations: { summary: "The scrub found damage in the log. Run ctdap mend with an older archive." }
      - alert: CtdapScrubOld
        expr: ctdap_scrub_age_seconds > 172800
        for: 6h
        labels: { severity: ticket }
        annotations: { summary: "No scrub has finished in two days. Run ctdap admin scrub to see why." }
      - alert: CtdapClockInDoubt
        expr: ctdap_clock_in_doubt == 1
        labels: { severity: page }
        annotations: { summary: "Check the time, then run ctdap admin confirm-clock." }
      - alert: CtdapErasuresWaiting
        expr: ctdap_expired_paths > 0 and ctdap_clock_in_doubt == 0
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: "A confirmed clock will erase shares. If it is wrong, set it right before then." }
      - alert: CtdapMirrorRepaired
        expr: increase(ctdap_mirror_repairs_total[1d]) > 0
        labels: { severity: ticket }
        annotations: { summary: "A mirror had to be mended. Unless there was a crash, suspect its disk." }
      - alert: CtdapBackupOld
        expr: ctdap_backup_age_seconds > 172800 or (ctdap_backup_keys unless ctdap_backup_age_seconds)
        labels: { severity: ticket }
        annotations: { summary: "There is no backup from the last two days." }
      - alert: CtdapNoBackupKey
        expr: ctdap_backup_keys == 0 and ctdap_backup_age_seconds
        labels: { severity: ticket }
        annotations: { summary: "Every backup's key is destroyed, so none would survive the loss of the keyring. Back up." }
      - alert: CtdapOldBackupKeys
        expr: ctdap_backup_keys > 1
        for: 1d
        labels: { severity: ticket }
        annotations: { summary: "An old backup key can still bring back erased shares." }
      - alert: CtdapCertificateFailing
        expr: ctdap_certificate_failing == 1
        for: 1h
        labels: { severity: ticket }
        annotations: { summary: "The certificate is not being renewed. Ask ctdap admin health why." }
      - alert: CtdapCertificateEnding
        # A certificate that lasts only days is left to the alert above, for as long as it is renewed.
        expr: (ctdap_certificate_expiry_timestamp_seconds - time() < 1209600 unless changes(ctdap_certificate_expiry_timestamp_seconds[4d]) > 0) or ctdap_card_expiry_timestamp_seconds - time() < 1209600
        labels: { severity: ticket }
        annotations: { summary: "The certificate or the card ends within two weeks." }
      - alert: CtdapPeerContradictsItself
        expr: ctdap_peers_contradicting > 0 or increase(ctdap_peer_contradictions_total[1d]) > 0
        labels: { severity: page }
        annotations: { summary: "A peer's log does not extend what it signed before. The daemon's log names it. Tell that firm." }
      - alert: CtdapCardDisputed
        expr: ctdap_peers_disputing_card > 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "A peer keeps a card of yours that outranks the one in use. If yours is right, run ctdap admin announce." }
      - alert: CtdapPeerUnwatched
        expr: ctdap_peers_failing > 0
        for: 1h
        labels: { severity: ticket }
        annotations: { summary: "A peer cannot be watched. Ask ctdap admin health which, and why." }
      - alert: CtdapUnwitnessed
        expr: ctdap_unwitnessed == 1
        for: 1h
        labels: { severity: ticket }
        annotations: { summary: "No peer keeps up with your log, so a rollback of this machine would go unseen." }
      - alert: CtdapSlowVetoes
        expr: histogram_quantile(0.99, rate(ctdap_request_duration_seconds_bucket{route="veto"}[10m])) > 2
        labels: { severity: ticket }
        annotations: { summary: "Vetoes take over two seconds." }
      - alert: CtdapManyRefusals
        expr: sum(rate(ctdap_requests_total{code!="ok"}[10m])) > 10
        labels: { severity: ticket }
        annotations: { summary: "Over ten requests a second are refused." }
