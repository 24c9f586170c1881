version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gocritic
    - modernize
    - nilerr
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usetesting
  settings:
    # The table in docs/architecture.md. A floor's rule covers all the floors below it too.
    depguard:
      rules:
        below-commands:
          files: ["**/internal/{instance,server,console,access,catalog,registry,log,witness,storage,monitor,audit,load,evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/cli
        below-instance:
          files: ["**/internal/{server,console,access,catalog,registry,log,witness,storage,monitor,audit,load,evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/instance
        below-http:
          files: ["**/internal/{catalog,registry,log,witness,storage,monitor,audit,load,evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/server
            - pkg: github.com/scittd/scittd/internal/console
            - pkg: github.com/scittd/scittd/internal/access
        below-catalog:
          files: ["**/internal/{registry,log,witness,storage,monitor,audit,load,evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/catalog
        below-registry:
          files: ["**/internal/{log,witness,storage,monitor,audit,load,evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/registry
        below-log:
          files: ["**/internal/{storage,monitor,audit,load,evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/log$
            - pkg: github.com/scittd/scittd/internal/witness
        below-storage:
          files: ["**/internal/{monitor,audit,load,evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/storage
            - pkg: github.com/scittd/scittd/migrations
        below-watchers:
          files: ["**/internal/{evidence,locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/monitor
            - pkg: github.com/scittd/scittd/internal/audit
            - pkg: github.com/scittd/scittd/internal/load
        below-evidence:
          files: ["**/internal/{locallog,entry,policy,base}/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/evidence
        below-locallog:
          files: ["**/internal/{entry,policy,base}/**", "**/{pkg,api}/**", "!$test", "!**/pkg/recorder/*"]
          deny:
            - pkg: github.com/scittd/scittd/internal/locallog
        below-entry:
          files: ["**/internal/base/**", "**/{pkg,api}/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/entry
            - pkg: github.com/scittd/scittd/internal/policy
        below-api:
          files: ["**/internal/base/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/pkg
            - pkg: github.com/scittd/scittd/api
        mocks:
          files: ["$all", "!$test", "!**/internal/testenv/**"]
          deny:
            - pkg: github.com/scittd/scittd/internal/testenv
        commands-apart:
          files: ["**/internal/cli/**", "!$test"]
          deny:
            - pkg: github.com/scittd/scittd/internal/cli/
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Only pkg/ and api/ are read as reference documentation.
      - path: ^(cmd|internal|tests)/
        linters: [revive]
        text: "^exported: exported .* should have comment"
formatters:
  enable:
    - gofmt
    - goimports
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
