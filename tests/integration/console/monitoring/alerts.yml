# For `promtool test rules`: the rules that join series fire for the right ones only.
rule_files: [../../../../monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'larder_connections{tenant="full"}', values: 95x20 }
      - { series: 'larder_connections_limit{tenant="full"}', values: 100x20 }
      - { series: 'larder_connections{tenant="unlimited"}', values: 95x20 }
      - { series: 'larder_connections_limit{tenant="unlimited"}', values: 0x20 }
      - { series: 'larder_commands_total{tenant="full"}', values: 0+1000x20 }
      - { series: 'larder_errors_total{tenant="full",kind="quota"}', values: 0+20x20 }
      - { series: 'larder_errors_total{tenant="full",kind="server"}', values: 0+5x20 }
      - { series: 'larder_errors_total{tenant="full",kind="client"}', values: 0+500x20 }
      - { series: 'larder_worker_connections{worker="0"}', values: 95x20 }
      - { series: 'larder_worker_connections{worker="1"}', values: 95x20 }
      - { series: larder_server_connections_limit, values: 200x20 }
      - { series: 'larder_up{process="gateway"}', values: 1x20 }
      - { series: 'larder_up{process="dataplane"}', values: 0x20 }
    promql_expr_test:
      - expr: count by (alertname, tenant, kind, process) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="LarderProcessDown",process="dataplane"}', value: 1 }
          - { labels: '{alertname="LarderServerConnections"}', value: 1 }
          - { labels: '{alertname="LarderTenantConnections",tenant="full"}', value: 1 }
          - { labels: '{alertname="LarderTenantRefused",tenant="full",kind="quota"}', value: 1 }
