# The starter policy: anyone who holds a key may write to any feed.
version: 1
issuers:
  - id: "did:key:*"
    feeds: ["*"]
    relays: ["*"]
  - id: "did:jwk:*"
    feeds: ["*"]
    relays: ["*"]
feeds:
  - match: "*"
    fingerprint:
      min_ccs: 0.85
      max_decay: 0.10
      max_age: 1h
      max_ahead: 5m
    receipts:
      refuse_repeats: [xaip]
