# An example policy. docs/policy.md is the reference.
#
#   scittd init --policy policy.yaml                      as a log's first policy
#   scitt-cli policy apply --key admin.pem policy.yaml    in place of the current one
version: 2

# Any reader may see this policy, even one whose token is for a single feed.
readers: authenticated

# Statements must name their key, and have CWT claims and not the older labels.
require_kid: true
require_cwt_claims: true

# Who may replace this policy and erase entries. For a first policy you can leave
# this out: `scittd init` then makes a key, admin.pem, and lists it here.
# administrators:
#   - did:key:z6Mk...

# Whose signatures count. Of the entries that match a name, the most specific applies.
issuers:
  # An agent whose keys are pinned here. Nobody holds these example keys.
  - id: agent://acme.example/support-bot
    feeds: ["acme/support/*"]
    keys:
      - key: did:key:z6MkezJPDPhtHhM3KYeUcD2eEYKBqfYH9cEEV7QVg9kAGzvc
        id: 2027-a # if set, a statement's kid must name it
        not_before: 2027-01-01
      - key: did:key:z6MkqVMnpYij2ugQhEDWMbcNPN1vqUXjNdeAAYT4H3GP1xH3
        not_after: 2027-01-31T00:00:00Z
      - key: did:key:z6Mkp6fGmD4kJvG9SuoNRg72KaBQeUWK3nkmbA67H399qWLS
        revoked: true # under any name, from this policy on

  # Agents that publish their keys under this host. No other host is ever fetched.
  - id: "did:web:agents.acme.example:*"
    feeds: ["acme/payments/*", "acme/support/*"]

  # A gateway that may submit those agents' receipts for them.
  - id: did:web:gateway.acme.example
    feeds: ["acme/*"]
    relays: ["did:web:agents.acme.example:*"]

  # Workloads with certificates. Under a pattern, the certificate must name the issuer.
  # - id: "spiffe://acme.example/*"
  #   feeds: ["acme/build/*"]
  #   x509_roots: |
  #     -----BEGIN CERTIFICATE-----
  #     ...

  # Anyone with a key may experiment.
  - id: "did:key:*"
    feeds: ["sandbox/*"]

# What each feed takes. The most specific entry applies, and inherits nothing.
feeds:
  - match: "acme/*"
    formats: [execution-outcome, agent-receipt, xaip]
    algorithms: [EdDSA, Ed25519, ES256, ESP256]
    header_styles: [cwt]
    fingerprint:
      on_breach: flag # log it and mark it, in place of refusing it
    receipts:
      max_age: 48h
      max_ahead: 5m
      refuse_repeats: [xaip]
      refuse_warnings: [risk_below_floor]

  - match: "acme/payments/*"
    formats: [xaip]
    fingerprint:
      required: true
      min_ccs: 0.9
      max_decay: 0.05
      max_age: 15m
    receipts:
      max_age: 10m
      require_cosignature: true
      refuse_repeats: ["*"]

# Anything else, in CEL. A statement is refused unless `require` is true.
rules:
  - name: critical-needs-a-person
    feeds: ["acme/*"]
    require: receipt.risk != "critical" || receipt.principal.startsWith("did:user:")
    message: a critical action must be taken on behalf of a named user
