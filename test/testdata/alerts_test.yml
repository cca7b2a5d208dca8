# For promtool test rules. Each case has a series that must fire after its wait, and one that must not.
rule_files: [../../examples/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_zone_state{instance="ns1",zone="example.",state="down"}', values: '1x90'}
      - {series: 'coredns_authority_zone_state{instance="ns1",zone="good.",state="serving"}', values: '1x90'}
    alert_rule_test:
      - {alertname: AuthorityZoneDown, eval_time: 3m}
      - alertname: AuthorityZoneDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "critical", state: "down"}
            exp_annotations: {summary: "example. has no data on ns1, and answers SERVFAIL"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_zone_state{instance="ns1",zone="example.",state="stale"}', values: '1x90'}
      - {series: 'coredns_authority_zone_state{instance="ns1",zone="mended.",state="stale"}', values: '1x10 stale'}
    alert_rule_test:
      - {alertname: AuthorityZoneStale, eval_time: 13m}
      - alertname: AuthorityZoneStale
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "warning", state: "stale"}
            exp_annotations: {summary: "example. is served in its last good version on ns1"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_secondary_expiry_seconds{instance="ns1",zone="example."}', values: '3600x90'}
      - {series: 'coredns_authority_secondary_age_seconds{instance="ns1",zone="example."}', values: '7300x90'}
      - {series: 'coredns_authority_secondary_expiry_seconds{instance="ns1",zone="good."}', values: '3600x90'}
      - {series: 'coredns_authority_secondary_age_seconds{instance="ns1",zone="good."}', values: '3600x90'}
    alert_rule_test:
      - {alertname: AuthorityCopyExpiresSoon, eval_time: 3m}
      - alertname: AuthorityCopyExpiresSoon
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "critical"}
            exp_annotations: {summary: "The copy of example. on ns1 expires in 1h 0m 0s"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_signature_expiry_seconds{instance="ns1",zone="example."}', values: '1000000x90'}
      - {series: 'coredns_authority_signature_expiry_seconds{instance="ns1",zone="good."}', values: '1209600x90'}
    alert_rule_test:
      - {alertname: AuthoritySigningIsLate, eval_time: 13m}
      - alertname: AuthoritySigningIsLate
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "warning"}
            exp_annotations: {summary: "ns1 has not renewed a signature of example. in time"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_zone_signature_expiry_seconds{instance="ns1",zone="example."}', values: '-5x90'}
      - {series: 'coredns_authority_zone_signature_expiry_seconds{instance="ns1",zone="good."}', values: '200000x90'}
    alert_rule_test:
      - {alertname: AuthoritySignaturesEndSoon, eval_time: 3m}
      - alertname: AuthoritySignaturesEndSoon
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "critical"}
            exp_annotations: {summary: "A signature of example. on ns1 ends within a day, or has ended"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_zone_left_out_records{instance="ns1",zone="example."}', values: '2x90'}
      - {series: 'coredns_authority_zone_left_out_records{instance="ns1",zone="good."}', values: '0x90'}
    alert_rule_test:
      - {alertname: AuthorityRecordsLeftOut, eval_time: 13m}
      - alertname: AuthorityRecordsLeftOut
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "warning"}
            exp_annotations: {summary: "2 record(s) of example. are not served on ns1"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_zone_trust_broken{instance="ns1",zone="example."}', values: '1x90'}
      - {series: 'coredns_authority_zone_trust_broken{instance="ns1",zone="good."}', values: '0x90'}
    alert_rule_test:
      - {alertname: AuthorityChainOfTrustBroken, eval_time: 0m}
      - alertname: AuthorityChainOfTrustBroken
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "critical"}
            exp_annotations: {summary: "Validators may fail on example., as ns1 lacks the key that leads to it"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_zone_lagging_secondaries{instance="ns1",zone="example."}', values: '1x90'}
      - {series: 'coredns_authority_zone_lagging_secondaries{instance="ns1",zone="slow."}', values: '1x5 0x90'}
    alert_rule_test:
      - {alertname: AuthoritySecondaryLags, eval_time: 13m}
      - alertname: AuthoritySecondaryLags
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "warning"}
            exp_annotations: {summary: "1 secondary server(s) of ns1 lack the serial of example."}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_zone_healthy{instance="ns1",zone="example."}', values: '0x90'}
      - {series: 'coredns_authority_zone_healthy{instance="ns1",zone="good."}', values: '1x90'}
    alert_rule_test:
      - {alertname: AuthorityZoneInTrouble, eval_time: 58m}
      - alertname: AuthorityZoneInTrouble
        eval_time: 61m
        exp_alerts:
          - exp_labels: {instance: "ns1", zone: "example.", severity: "warning"}
            exp_annotations: {summary: "example. has been in trouble on ns1 for an hour"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_faults{instance="ns1",kind="storage"}', values: '1x90'}
      - {series: 'coredns_authority_faults{instance="ns1",kind="hints"}', values: '0x90'}
    alert_rule_test:
      - {alertname: AuthorityFault, eval_time: 3m}
      - alertname: AuthorityFault
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: "ns1", severity: "warning", kind: "storage"}
            exp_annotations: {summary: "ns1 has trouble with its storage"}
  - interval: 1m
    input_series:
      - {series: 'coredns_authority_build_info{instance="ns1",version="1"}', values: '1x2 stale'}
      - {series: 'coredns_authority_build_info{instance="ns2",version="1"}', values: '1x2 stale'}
      - {series: 'coredns_authority_build_info{instance="ns2",version="2"}', values: '_x3 1x90'}
    alert_rule_test:
      - {alertname: AuthorityIsGone, eval_time: 6m}
      - alertname: AuthorityIsGone
        eval_time: 9m
        exp_alerts:
          - exp_labels: {instance: "ns1", severity: "critical", version: "1"}
            exp_annotations: {summary: "ns1 has stopped reporting"}
