groups:
  - name: wearwatch
    rules:
      - alert: WearwatchAgentDown
        expr: up{job="wearwatch"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The agent for {{ $labels.site }} does not answer"
          description: "Nothing is being ordered. On its machine, run `systemctl status wearwatch` and `journalctl -u wearwatch`."
      - alert: WearwatchBrokerLost
        expr: wearwatch_mqtt_connected == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The agent for {{ $labels.site }} has lost its broker"
          description: "Check the broker and the network. The agent's /readyz gives the last error."
      - alert: WearwatchBrokerRefuses
        expr: wearwatch_mqtt_subscriptions_refused > 0 or wearwatch_mqtt_evicted == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The broker refuses or keeps dropping the agent for {{ $labels.site }}"
          description: "Check the broker's ACL, and that no other agent uses the same site name."
      # These two are often found as the agent starts. Its counter then begins at 1, which increase() does not see.
      - alert: WearwatchSessionLost
        expr: >-
          increase(wearwatch_mqtt_sessions_lost_total[1h]) > 0
          or (wearwatch_mqtt_sessions_lost_total > 0 and time() - process_start_time_seconds < 3600)
        labels: { severity: warning }
        annotations:
          summary: "The broker has lost the session of the agent for {{ $labels.site }}"
          description: "Failures and acks that were sent while the agent was away are gone. Check the counts, and that the broker saves its sessions."
      - alert: WearwatchBrokerWentBack
        expr: >-
          increase(wearwatch_mqtt_broker_rewinds_total[1h]) > 0
          or (wearwatch_mqtt_broker_rewinds_total > 0 and time() - process_start_time_seconds < 3600)
        labels: { severity: info }
        annotations:
          summary: "The broker of {{ $labels.site }} has come back from an older save"
          description: "It has lost what came after that save. See docs/reliability.md."
      - alert: WearwatchCountInDoubt
        expr: wearwatch_alert{alert="count_in_doubt"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The count of failures of {{ $labels.asset }} at {{ $labels.site }} may be wrong"
          description: "Only repairs are ordered. Check the count against your records, and confirm it with `wearwatch set SITE ASSET failures=N`."
      - alert: WearwatchAgeInDoubt
        expr: wearwatch_alert{alert="age_in_doubt"} == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.asset }} at {{ $labels.site }} may be older than the agent can be sure of"
          description: "Its planned replacement may come late. Give the age with `wearwatch set SITE ASSET age=120h`."
      - alert: WearwatchQueueInDoubt
        expr: wearwatch_alert{alert="queue_in_doubt"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The two counters of {{ $labels.asset }} at {{ $labels.site }} may not have started together"
          description: "Its work may come late. Count the queue, and give it with `wearwatch set SITE ASSET queue=N`."
      - alert: WearwatchDownUnknown
        expr: wearwatch_alert{alert="down_unknown"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The down sensor of {{ $labels.asset }} at {{ $labels.site }} is silent"
          description: "A failure would not be ordered. Check the sensor, and its stale_after."
      - alert: WearwatchStoreTrouble
        expr: wearwatch_store_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The database of {{ $labels.site }} is unwritable, damaged or lost"
          description: "Orders are held. Free or replace the disk. After damage or loss, follow \"A lost database\" in docs/operations.md."
      - alert: WearwatchReloadFailed
        expr: wearwatch_reload_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The agent for {{ $labels.site }} still runs its old site file"
          description: "Run `wearwatch check` on the site file, mend it, and reload."
      - alert: WearwatchAssetBlind
        expr: >-
          (wearwatch_decided == 0 and on (job, instance) wearwatch_mqtt_connected == 1)
          unless on (job, instance, asset) (wearwatch_paused == 1)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The state of {{ $labels.asset }} at {{ $labels.site }} is unknown"
          description: "Nothing can be ordered for it. The status page names the sensor and the reason."
      - alert: WearwatchSystemDown
        expr: wearwatch_alert{alert="wait"} == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.asset }} at {{ $labels.site }} is down, with no spare"
          description: "Get a unit back from the repair shop, or find another."
      - alert: WearwatchCommandOverdue
        expr: wearwatch_alert{alert="overdue"} == 1
        labels: { severity: warning }
        annotations:
          summary: "Work on {{ $labels.asset }} at {{ $labels.site }} is overdue"
          description: "Ask the crew. If the work is done or cannot be, say so with `wearwatch ack`."
      - alert: WearwatchCommandUnconfirmed
        expr: wearwatch_alert{alert="unconfirmed"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The sensors of {{ $labels.asset }} at {{ $labels.site }} do not show work reported as done"
          description: "Check the work and the sensor. A new reading that still calls for work orders it again."
      - alert: WearwatchCommandFailed
        expr: wearwatch_alert{alert="failed"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The crew failed or rejected work on {{ $labels.asset }} at {{ $labels.site }}"
          description: "Find out why. The agent orders it again, under a new id, after a back-off."
      - alert: WearwatchCommandUndelivered
        expr: wearwatch_alert{alert="undelivered"} == 1
        labels: { severity: warning }
        annotations:
          summary: "A command for {{ $labels.asset }} at {{ $labels.site }} may not have reached its device or webhook"
          description: "For a webhook, the agent's log has the error. For a relay, look at it; `wearwatch ack SITE ASSET failed` orders again."
      - alert: WearwatchTicketInDoubt
        expr: wearwatch_alert{alert="ticket_in_doubt"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The order for {{ $labels.asset }} at {{ $labels.site }} may have no ticket, or two"
          description: "A webhook's answer was lost, or had no ticket in it. Look in that system, and add or remove a ticket by hand."
      - alert: WearwatchTicketUnread
        expr: wearwatch_alert{alert="ticket_unread"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The ticket of {{ $labels.asset }} at {{ $labels.site }} cannot be read"
          description: "Closing it will not close the order. The agent's log says why; check `follow` in the site file."
      - alert: WearwatchNotificationsFailing
        expr: wearwatch_notifications_failing > 0
        labels: { severity: critical }
        annotations:
          summary: "The agent for {{ $labels.site }} cannot send its notifications"
          description: "Orders are reaching nobody. The status page says why, and `wearwatch check SITE --notify` sends a trial."
      - alert: WearwatchCommandUrgent
        expr: wearwatch_alert{alert="urgent"} == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.asset }} at {{ $labels.site }} has failed while its order is open"
          description: "Tell the crew that the work cannot wait. No second order is sent."
      - alert: WearwatchCommandRelapsed
        expr: wearwatch_alert{alert="relapsed"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The wear of {{ $labels.asset }} at {{ $labels.site }} came back too soon for a new unit"
          description: "Its order is open again. If the unit had been replaced, answer `done`. If the machine had only stopped, give it an [asset.running] section."
      - alert: WearwatchFalseAlarm
        expr: wearwatch_alert{alert="false_alarm"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The sensor of {{ $labels.asset }} at {{ $labels.site }} still shows a fault that the crew did not find"
          description: "Nothing is ordered until it clears. Check the sensor and its bands."
      - alert: WearwatchBreakdown
        expr: wearwatch_alert{alert="breakdown"} == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.asset }} at {{ $labels.site }} stopped just after a reading at the failed level"
          description: "Look at the machine. If it had not settled, no work has been ordered; report what you do with `wearwatch ack SITE ASSET done --did ACTION`."
      - alert: WearwatchRunningUnknown
        expr: wearwatch_alert{alert="running_unknown"} == 1
        labels: { severity: warning }
        annotations:
          summary: "It is not known whether {{ $labels.asset }} at {{ $labels.site }} is running"
          description: "Its wear or servers cannot be followed. The status page says what is wrong with the sensor in [asset.running]."
      - alert: WearwatchNeverSettles
        expr: wearwatch_alert{alert="never_settles"} == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.asset }} at {{ $labels.site }} keeps stopping before its readings have settled"
          description: "None of its readings counts. Find out why it stops, or shorten `settle`."
      - alert: WearwatchSensorUnreadable
        expr: wearwatch_alert{alert="unreadable"} == 1
        labels: { severity: warning }
        annotations:
          summary: "A sensor of {{ $labels.asset }} at {{ $labels.site }} sends only messages that are rejected"
          description: "Its last good reading may be old. The status page names the sensor and the reason."
      - alert: WearwatchDeadChannel
        expr: wearwatch_alert{alert="dead_channel"} == 1
        labels: { severity: warning }
        annotations:
          summary: "A channel of {{ $labels.asset }} at {{ $labels.site }} is silent, or stuck at one value"
          description: "The other channels stand in while they can. The status page names the channel."
      - alert: WearwatchUnfamiliarReading
        expr: wearwatch_alert{alert="unfamiliar_reading"} == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.asset }} at {{ $labels.site }} had a reading far outside all that its model has learnt"
          description: "On its own it orders nothing. Check the sensor and the machine. The status page names the channel."
      - alert: WearwatchStateLost
        expr: wearwatch_alert{alert="state_lost"} == 1
        labels: { severity: warning }
        annotations:
          summary: "Orders are held for {{ $labels.asset }} at {{ $labels.site }}, since the database was lost"
          description: "Follow \"A lost database\" in docs/operations.md."
      - alert: WearwatchPausedLong
        expr: wearwatch_paused == 1
        for: 3d
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.asset }} at {{ $labels.site }} has been paused for three days"
          description: "Nothing is counted or ordered for it. If the work is over, run `wearwatch resume`."

  - name: wearwatch-drift
    interval: 30m
    rules:
      # Twice the square root of a Poisson count has a standard deviation near 1, so this is three of them.
      # The agent keeps the two drift gauges across restarts, so this needs no long retention. An agent of an earlier
      # release lacks them, and its counters since its start stand in.
      - alert: WearwatchModelDrift
        expr: >-
          2 * abs(
          sqrt(0.375 + sum by (site, table) (wearwatch_drift_failures_seen
          or on (instance, site, asset)
          (wearwatch_failures_total * on (instance, site, asset) group_left (table) wearwatch_asset_info)
          or on (instance, site, asset) wearwatch_failures_total))
          - sqrt(0.375 + sum by (site, table) (wearwatch_drift_failures_expected
          or on (instance, site, asset)
          (wearwatch_failures_expected_total * on (instance, site, asset) group_left (table) wearwatch_asset_info)
          or on (instance, site, asset) wearwatch_failures_expected_total))
          ) > 3
        labels: { severity: info }
        annotations:
          summary: "The assets of table {{ $labels.table }} at {{ $labels.site }} fail much more or much less often than its model says"
          description: "Fit the model again, from `wearwatch history --for-fit`, then compile and reload."
