# Prometheus alert rules. They expect the scrape job to be named tsarm.
groups:
  - name: tsarm
    rules:
      - alert: TsarmAttack
        expr: tsarm_state{state="attack"} == 1
        labels: {severity: critical}
        annotations: {summary: "The time is under attack"}
      - alert: TsarmNotFeeding
        expr: sum without (reason) (tsarm_withheld) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The time server has had no sample for five minutes"}
      - alert: TsarmHoldover
        expr: tsarm_state{state="holdover"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The time has been coasting for five minutes"}
      - alert: TsarmReceiverSilent
        expr: tsarm_last_epoch_age_seconds > 90
        labels: {severity: warning}
        annotations: {summary: "The receiver sends no epochs"}
      - alert: TsarmDown
        expr: up{job="tsarm"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "tsarm serve does not answer"}
      - alert: TsarmSignals
        expr: sum without (status) (tsarm_witness_status{witness="signals",status=~"suspect|failed"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The signals show signs of a take-over or of jamming"}
      - alert: TsarmSystemDistrusted
        expr: tsarm_distrusted == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "A constellation is left out"}
      - alert: TsarmPulseMoved
        expr: tsarm_witness_status{witness="pulse",status="failed"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The pulse has left the true second"}
      - alert: TsarmAcceptedPull
        expr: tsarm_accepted_pull == 1
        labels: {severity: warning}
        annotations: {summary: "A pull was accepted while it went on"}
      - alert: TsarmNotRecording
        expr: tsarm_record_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The raw input is not being kept"}
