version: "2"

run:
  allow-parallel-runners: true

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [v2gbench]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard
  enable: [copyloopvar, depguard, errorlint, gocognit, nolintlint, revive, unconvert, usetesting]
  exclusions:
    presets: [std-error-handling]
  settings:
    gocognit:
      min-complexity: 30
    nolintlint:
      require-explanation: true
      require-specific: true
    # Which folder may import which; docs/architecture.md has the table.
    depguard:
      rules:
        cp:
          list-mode: lax
          files: ["${config-path}/cp/**"]
          allow: [v2gbench/cp, v2gbench/.ci/need]
          deny: [{pkg: v2gbench/, desc: cp imports nothing of ours}]
        instruments:
          list-mode: lax
          files: ["${config-path}/instruments/**"]
          allow: [v2gbench/instruments, v2gbench/.ci/need]
          deny: [{pkg: v2gbench/, desc: instruments imports nothing of ours}]
        plc:
          list-mode: lax
          files: ["${config-path}/plc/**"]
          allow: [v2gbench/plc, v2gbench/.ci/need]
          deny: [{pkg: v2gbench/, desc: plc imports nothing of ours}]
        stack:
          list-mode: lax
          files: ["${config-path}/stack/**"]
          allow: [v2gbench/stack, v2gbench/.ci/need]
          deny: [{pkg: v2gbench/, desc: stack imports nothing of ours}]
        profiles:
          list-mode: lax
          files: ["${config-path}/profiles/**"]
          allow: [v2gbench/profiles, v2gbench/.ci/need]
          deny: [{pkg: v2gbench/, desc: profiles imports nothing of ours}]
        results:
          list-mode: lax
          files: ["${config-path}/results/**"]
          allow: [v2gbench/results, v2gbench/cp, v2gbench/plc, v2gbench/stack, v2gbench/.ci/need]
          deny: [{pkg: v2gbench/, desc: "results imports only cp, plc and stack"}]
        rules:
          list-mode: lax
          files: ["${config-path}/results/rules/**"]
          deny:
            - {pkg: v2gbench/stack/evcc, desc: the judge shares no logic with the state machines}
            - {pkg: v2gbench/stack/secc, desc: the judge shares no logic with the state machines}
            - {pkg: v2gbench/plc/slac, desc: the judge shares no logic with the state machines}
        product:
          list-mode: lax
          files: ["!$test"]
          deny: [{pkg: v2gbench/.ci/need, desc: need is for tests}]
