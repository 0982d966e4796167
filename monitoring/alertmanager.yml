# Where Prometheus's alerts go. Put in your own mail server and addresses: as it stands, this reaches nobody.
route:
  receiver: maintenance
  # One message for each kind of trouble at a site, however many assets have it.
  group_by: [site, alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h

receivers:
  - name: maintenance
    email_configs:
      - to: maintenance@plant.example
        from: wearwatch@plant.example
        smarthost: mail.plant.example:587
        send_resolved: true

inhibit_rules:
  # With no broker every asset is undecided, and one message says that best.
  - source_matchers: [alertname = WearwatchBrokerLost]
    target_matchers: [alertname = WearwatchAssetBlind]
    equal: [site]
