# Alert rules for Prometheus. On the server that an alert names, authq status gives the cause.
groups:
  - name: authority
    rules:
      # A secondary that has never transferred, or has expired, is here too.
      - alert: AuthorityZoneDown
        expr: coredns_authority_zone_state{state=~"down|loading"}
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.zone }} has no data on {{ $labels.instance }}, and answers SERVFAIL"

      - alert: AuthorityZoneStale
        expr: coredns_authority_zone_state{state="stale"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.zone }} is served in its last good version on {{ $labels.instance }}"

      # Two thirds of the zone's EXPIRE have passed without a word from a primary.
      - alert: AuthorityCopyExpiresSoon
        expr: coredns_authority_secondary_expiry_seconds > 0 and coredns_authority_secondary_age_seconds > 2 * coredns_authority_secondary_expiry_seconds
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The copy of {{ $labels.zone }} on {{ $labels.instance }} expires in {{ $value | humanizeDuration }}"

      # The server renews its own signatures 14 days before they end.
      - alert: AuthoritySigningIsLate
        expr: coredns_authority_signature_expiry_seconds < 13 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not renewed a signature of {{ $labels.zone }} in time"

      # This holds for zones that others sign too. Raise the bound to just under the time at which their signer renews.
      - alert: AuthoritySignaturesEndSoon
        expr: coredns_authority_zone_signature_expiry_seconds < 86400
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A signature of {{ $labels.zone }} on {{ $labels.instance }} ends within a day, or has ended"

      # Without the option parent, only the keys on the secondaries can show this.
      - alert: AuthorityChainOfTrustBroken
        expr: coredns_authority_zone_trust_broken == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Validators may fail on {{ $labels.zone }}, as {{ $labels.instance }} lacks the key that leads to it"

      - alert: AuthorityRecordsLeftOut
        expr: coredns_authority_zone_left_out_records > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} record(s) of {{ $labels.zone }} are not served on {{ $labels.instance }}"

      - alert: AuthoritySecondaryLags
        expr: coredns_authority_zone_lagging_secondaries > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} secondary server(s) of {{ $labels.instance }} lack the serial of {{ $labels.zone }}"

      # This catches what the others do not, such as a copy that cannot be saved, or a cause that keeps changing.
      - alert: AuthorityZoneInTrouble
        expr: coredns_authority_zone_healthy == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.zone }} has been in trouble on {{ $labels.instance }} for an hour"

      # A storage, a directory of zones, the hints or the last reload of the Corefile.
      - alert: AuthorityFault
        expr: coredns_authority_faults > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has trouble with its {{ $labels.kind }}"

      # Without its metrics, no other rule can fire. Where instances come and go on purpose, drop this rule.
      - alert: AuthorityIsGone
        expr: last_over_time(coredns_authority_build_info[1h]) unless on (job, instance) coredns_authority_build_info
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped reporting"
