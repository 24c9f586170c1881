# The starter policy: anyone who holds a key may write to any feed.
version: 2
# Older clients do not say which log an erasure is for. Remove this line if an
# administrator's key also serves another log.
allow_unbound_erasures: true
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
