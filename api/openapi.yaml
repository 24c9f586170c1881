openapi: 3.0.3
info:
  title: scittd
  version: "1"
  description: |
    A SCITT transparency log for what AI agents do. Every request is safe to repeat.

    Hashes are lowercase hex. Under `/v1/`, errors are RFC 9457 JSON, and an unknown or repeated
    query parameter is an error, as is an empty or impossible filter. Elsewhere errors are RFC 9290 CBOR, or JSON if `Accept` prefers it.
    Every GET also answers HEAD. An operation with `security` needs the scope in its `x-scope`,
    unless the log asks for no credentials; a client certificate can stand in for the token.
paths:
  /entries:
    post:
      summary: Register a statement
      description: |
        Answers once the entry is durable, provable and findable. A statement that is in the log
        already gets the same answer as the first time.
      security: [{ bearer: [] }]
      x-scope: register
      parameters:
        - { name: api-version, in: query, schema: { type: string }, description: "Sent by pyscitt, which then gets a 303." }
        - { name: waitForCommit, in: query, schema: { type: boolean }, description: "Sent by pyscitt, which then gets a 201." }
      requestBody:
        required: true
        description: A tagged COSE_Sign1.
        content:
          application/cose: { schema: { $ref: "#/components/schemas/Binary" } }
      responses:
        "201":
          description: The log receipt.
          headers:
            Location: { required: true, schema: { type: string } }
            Scittd-Existing: { schema: { type: boolean }, description: Present if the statement had been logged before. }
          content:
            application/cose: { schema: { $ref: "#/components/schemas/Binary" } }
        "303":
          description: For pyscitt only. The entry is registered, and its log receipt is at Location.
          headers:
            Location: { required: true, schema: { type: string } }
        "409": { $ref: "#/components/responses/Problem" }
        "413": { $ref: "#/components/responses/Problem" }
        "429": { $ref: "#/components/responses/Later" }
        "503": { $ref: "#/components/responses/Later" }
        4XX: { $ref: "#/components/responses/Problem" }
  /entries/{id}:
    get:
      summary: Get an entry's log receipt
      parameters: [{ $ref: "#/components/parameters/id" }]
      responses:
        "200": { $ref: "#/components/responses/COSE" }
        default: { $ref: "#/components/responses/Problem" }
  /entries/{id}/statement:
    get:
      summary: Get an entry's statement, with its log receipt attached
      description: An erased entry gives 410. A reader of some feeds gets the same 403 for an entry that is hidden, erased or unknown.
      security: [{ bearer: [] }]
      x-scope: read
      parameters: [{ $ref: "#/components/parameters/id" }]
      responses:
        "200": { $ref: "#/components/responses/COSE" }
        default: { $ref: "#/components/responses/Problem" }
  /.well-known/scitt-keys:
    get:
      summary: List the keys of log receipts, the current one first
      responses:
        "200":
          description: An array of COSE_Keys.
          content:
            application/cbor: { schema: { $ref: "#/components/schemas/Binary" } }
        default: { $ref: "#/components/responses/Problem" }
  /.well-known/scitt-keys/{kid}:
    get:
      summary: Get one key
      parameters:
        - { name: kid, in: path, required: true, schema: { type: string }, description: The key's thumbprint in unpadded base64url. }
      responses:
        "200":
          description: A COSE_Key.
          content:
            application/cbor: { schema: { $ref: "#/components/schemas/Binary" } }
        default: { $ref: "#/components/responses/Problem" }

  /checkpoint:
    get:
      summary: Get the newest checkpoint
      responses:
        "200": { $ref: "#/components/responses/Checkpoint" }
        default: { $ref: "#/components/responses/Problem" }
  /tile/{path}:
    get:
      summary: Get a C2SP tile or entry bundle
      description: Any width that the tree covers is served. Each entry of a bundle is its 32-byte ID.
      parameters:
        - { name: path, in: path, required: true, schema: { type: string }, description: "With its slashes, such as `0/x001/234.p/5` or `entries/000`." }
      responses:
        "200":
          description: The tile, which never changes.
          headers:
            Cache-Control: { required: true, schema: { type: string, pattern: immutable } }
          content:
            application/octet-stream: { schema: { $ref: "#/components/schemas/Binary" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/log:
    get:
      summary: Describe the log and all its keys
      responses:
        "200":
          description: The log.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Log" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/checkpoint/next:
    get:
      summary: Wait for the tree to grow
      description: Answers with the newest checkpoint as soon as it is larger than `after`, or when the wait is over.
      parameters:
        - { name: after, in: query, required: true, schema: { $ref: "#/components/schemas/Count" } }
        - { name: wait, in: query, schema: { type: integer, minimum: 0, default: 20 }, description: "Seconds, at most 20." }
      responses:
        "200": { $ref: "#/components/responses/Checkpoint" }
        default: { $ref: "#/components/responses/Problem" }
  /v1/checkpoint/witnessed:
    get:
      summary: Get the newest checkpoint that witnesses have cosigned
      responses:
        "200": { $ref: "#/components/responses/Checkpoint" }
        default: { $ref: "#/components/responses/Problem" }
  /v1/proofs/inclusion:
    get:
      summary: Prove that an entry is in the tree of any size
      parameters:
        - { name: id, in: query, schema: { $ref: "#/components/schemas/Hash" }, description: Give either this or `index`. }
        - { name: index, in: query, schema: { $ref: "#/components/schemas/Count" } }
        - { name: size, in: query, schema: { $ref: "#/components/schemas/Count" }, description: Defaults to the newest. }
      responses:
        "200":
          description: An RFC 9162 inclusion proof.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [index, size, path]
                properties:
                  index: { $ref: "#/components/schemas/Count" }
                  size: { $ref: "#/components/schemas/Count" }
                  path: { $ref: "#/components/schemas/Path" }
        default: { $ref: "#/components/responses/Problem" }
  /v1/proofs/consistency:
    get:
      summary: Prove that the tree of any size extends a smaller one
      parameters: [{ $ref: "#/components/parameters/from" }, { $ref: "#/components/parameters/to" }]
      responses:
        "200":
          description: An RFC 9162 consistency proof.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [from, to, path]
                properties:
                  from: { $ref: "#/components/schemas/Count" }
                  to: { $ref: "#/components/schemas/Count" }
                  path: { $ref: "#/components/schemas/Path" }
        default: { $ref: "#/components/responses/Problem" }
  /v1/proofs/consistency-receipt:
    get:
      summary: The same proof, as a COSE log receipt
      description: "`to` must be a size that the log signed, and `from` above 0 and below `to`."
      parameters: [{ $ref: "#/components/parameters/from" }, { $ref: "#/components/parameters/to" }]
      responses:
        "200": { $ref: "#/components/responses/COSE" }
        default: { $ref: "#/components/responses/Problem" }

  /v1/entries:
    get:
      summary: List entries
      description: |
        Lists the entries that match every filter, within the reader's feeds. A search stops after
        two seconds or 4 MiB, so a page may be short, or empty, and still have a `next`.
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
        - $ref: "#/components/parameters/order"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [entries]
                properties:
                  entries: { type: array, items: { $ref: "#/components/schemas/Entry" } }
                  next: { type: string, minLength: 1, description: The cursor of the next page. Absent on the last. }
        default: { $ref: "#/components/responses/Problem" }
  /v1/entries/{id}:
    get:
      summary: Describe an entry
      security: [{ bearer: [] }]
      x-scope: read
      parameters: [{ $ref: "#/components/parameters/id" }]
      responses:
        "200":
          description: The entry.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Entry" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/entries/{id}/policy:
    get:
      summary: Get the policy that admitted an entry
      description: "Needs read access to the feed `scittd:policy`, which the operate scope includes, unless that policy says `readers: authenticated`."
      security: [{ bearer: [] }]
      x-scope: read
      parameters: [{ $ref: "#/components/parameters/id" }]
      responses:
        "200": { $ref: "#/components/responses/Policy" }
        default: { $ref: "#/components/responses/Problem" }
  /v1/policy:
    get:
      summary: Get the policy in force
      description: "Needs read access to the feed `scittd:policy`, which also lists all earlier policies, unless the policy says `readers: authenticated`."
      security: [{ bearer: [] }]
      x-scope: read
      responses:
        "200": { $ref: "#/components/responses/Policy" }
        default: { $ref: "#/components/responses/Problem" }
  /v1/refusals:
    get:
      summary: List recent refusals of authenticated statements, newest first
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - { name: issuer, in: query, schema: { type: string } }
        - { name: feed, in: query, schema: { type: string } }
        - { name: rule, in: query, schema: { type: string } }
        - { name: since, in: query, schema: { $ref: "#/components/schemas/When" } }
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: Those of the last 10,000 that match. Texts are cut to 512 bytes.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [refusals]
                properties:
                  refusals: { type: array, items: { $ref: "#/components/schemas/Refusal" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/bulk:
    get:
      summary: Read a run of entries with their heads, for an audit
      description: Needs read access to all feeds. It stops early after 4 MiB of statements.
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - { name: from, in: query, schema: { $ref: "#/components/schemas/Count" } }
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: |
            A CBOR map. `entries` holds maps of `index`, `id`, `statement`, `erased_by`, `registered`,
            `policy`, `repeat_of`, `receipt`, `unverified`, `flagged` and `resolved`, with zero values
            left out; `heads` holds maps of `size`, `signature` and `checkpoint`.
          content:
            application/cbor: { schema: { $ref: "#/components/schemas/Binary" } }
        default: { $ref: "#/components/responses/Problem" }

  /v1/feeds:
    get:
      summary: List the feeds that have an entry that matches
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Names" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/agents:
    get:
      summary: List the agents that have a verified receipt that matches
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Names" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/chains:
    get:
      summary: Judge a chain as the log holds it
      description: |
        Each verified signer who used the ID has a chain of their own. Order of arrival does not matter.
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - { name: chain, in: query, required: true, schema: { type: string } }
        - { name: agent, in: query, schema: { type: string }, description: "Only this signer's chain." }
        - { name: alone, in: query, schema: { type: boolean }, description: "Do not scan for the chains that it delegated to." }
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Chains" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/invocations:
    get:
      summary: Find the receipts with an invocation ID
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - { name: invocation, in: query, required: true, schema: { type: string } }
        - $ref: "#/components/parameters/answerer"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Invocation" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/calls:
    get:
      summary: Pair SEP-2787 attestations with their receipts
      description: |
        The filter selects attestations. Their receipts may be in any of the reader's feeds.
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
        - $ref: "#/components/parameters/answerer"
        - { name: open, in: query, schema: { type: boolean }, description: "Leave out those that are answered." }
        - $ref: "#/components/parameters/order"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Calls" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/drift:
    get:
      summary: Find other outputs for the same agent, action and inputs
      description: |
        Each receipt that matches is compared with the one before it. With any `versus_` parameter they
        are the baseline instead, for those that match with that feed or period in place of the filter's.
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
        - { name: versus_feed, in: query, schema: { type: string } }
        - { name: versus_since, in: query, schema: { $ref: "#/components/schemas/When" } }
        - { name: versus_until, in: query, schema: { $ref: "#/components/schemas/When" } }
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Drift" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/fingerprints:
    get:
      summary: Get self-reported fingerprints as a series for each issuer, agent and session
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Fingerprints" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/reliability:
    get:
      summary: Get figures and a trust score for each agent from verified XAIP receipts
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Reliability" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/evidence:
    get:
      summary: List statements with their log receipts and proofs
      description: |
        A page ends early after two seconds or 4 MiB of statements.
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/filter"
        - { name: size, in: query, schema: { $ref: "#/components/schemas/Count" }, description: "Leave out later entries, and prove each in the tree of this size." }
        - { name: indexes, in: query, schema: { type: string }, description: "Only these entries: at most 100, ascending, parted by commas." }
        - $ref: "#/components/parameters/order"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Evidence" } }
        default: { $ref: "#/components/responses/Problem" }
  /v1/entries/{id}/copies:
    get:
      summary: List the entries that hold the same receipt as this one
      security: [{ bearer: [] }]
      x-scope: read
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200":
          description: The answer.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Copies" } }
        default: { $ref: "#/components/responses/Problem" }

  /healthz:
    get:
      summary: Is the process alive?
      responses:
        "200": { $ref: "#/components/responses/Text" }
        default: { $ref: "#/components/responses/Problem" }
  /readyz:
    get:
      summary: Does the database answer, with a head that passes every check?
      responses:
        "200": { $ref: "#/components/responses/Text" }
        "503": { $ref: "#/components/responses/Later" }
        4XX: { $ref: "#/components/responses/Problem" }
  /metrics:
    get:
      summary: Prometheus metrics
      description: Absent if the metrics have a listener of their own.
      security: [{ bearer: [] }]
      x-scope: operate
      responses:
        "200": { $ref: "#/components/responses/Text" }
        default: { $ref: "#/components/responses/Problem" }
  /openapi.yaml:
    get:
      summary: This description
      responses:
        "200":
          description: OpenAPI 3.0.
          content:
            application/yaml: { schema: { type: object } }
        default: { $ref: "#/components/responses/Problem" }

components:
  securitySchemes:
    bearer: { type: http, scheme: bearer, description: "A token from `scittd token create`, or an OIDC JWT." }

  parameters:
    id: { name: id, in: path, required: true, schema: { type: string }, description: "The entry's ID, or `1.` and its index." }
    from: { name: from, in: query, required: true, schema: { $ref: "#/components/schemas/Count" } }
    to: { name: to, in: query, schema: { $ref: "#/components/schemas/Count" }, description: Defaults to the newest size. }
    order: { name: order, in: query, schema: { type: string, enum: [oldest, newest], default: oldest } }
    limit: { name: limit, in: query, schema: { type: integer, minimum: 1, default: 100 }, description: More than 1000 counts as 1000. }
    cursor: { name: cursor, in: query, schema: { type: string }, description: The `next` of the page before. }
    answerer: { name: answerer, in: query, schema: { type: string }, description: "A signer whose receipts count as answers, besides each attestation's issuer." }
    filter:
      name: filter
      in: query
      style: form
      explode: true
      description: |
        Each member is a query parameter of its own. `feed`, `issuer`, `agent` and `action` may end in `*`
        to match all that start so. Values from a list may be in any letter case.
      schema:
        type: object
        properties:
          feed: { type: string }
          feed_prefix: { type: string }
          issuer: { type: string }
          agent: { type: string, description: The verified signer of the receipt. }
          principal: { type: string }
          format: { $ref: "#/components/schemas/Format" }
          action: { type: string }
          action_prefix: { type: string }
          risk: { $ref: "#/components/schemas/Risk" }
          status: { $ref: "#/components/schemas/Status" }
          session: { type: string }
          invocation: { type: string }
          chain: { type: string }
          hash: { type: string, description: "Of an input, an output, a receipt or a payload, in hex, with or without a prefix like `sha256:`." }
          lifecycle: { type: string, enum: [identity, process, compliance, learned_context] }
          subject: { type: string }
          flagged: { type: boolean }
          since: { $ref: "#/components/schemas/When" }
          until: { $ref: "#/components/schemas/When" }
          acted_since: { $ref: "#/components/schemas/When" }
          acted_until: { $ref: "#/components/schemas/When" }
          repeats: { type: boolean, default: true, description: False lists a repeated receipt only the first time it matches. }

  responses:
    COSE:
      description: A tagged COSE_Sign1.
      content:
        application/cose: { schema: { $ref: "#/components/schemas/Binary" } }
    Checkpoint:
      description: A C2SP checkpoint.
      content:
        text/plain: { schema: { type: string } }
    Text:
      description: Plain text.
      content:
        text/plain: { schema: { type: string } }
    Policy:
      description: A policy.
      content:
        application/json: { schema: { $ref: "#/components/schemas/Policy" } }
    Problem:
      description: |
        What is wrong. The CBOR form has the title at -1, the detail at -2, and `reason` and `entry`
        in a map at `urn:scittd:problem`. A 429 or 503 has `Retry-After`.
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
        application/concise-problem-details+cbor: { schema: { $ref: "#/components/schemas/Binary" } }
    Later:
      description: A passing fault. Try again.
      headers:
        Retry-After: { required: true, schema: { type: integer } }
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
        application/concise-problem-details+cbor: { schema: { $ref: "#/components/schemas/Binary" } }

  schemas:
    Binary: { type: string, format: binary }
    Count: { type: integer, format: int64, minimum: 0 }
    Hash: { type: string, pattern: "^[0-9a-f]{64}$" }
    Path: { type: array, items: { $ref: "#/components/schemas/Hash" } }
    Time: { type: string, format: date-time }
    When:
      type: string
      description: A date (included whole), a time such as `2026-01-31 12:00` or in RFC 3339, or a span back from now such as `24h` or `1w2d`. Without an offset it is in UTC.
    Format: { type: string, enum: [execution-outcome, agent-receipt, xaip, sep2787-receipt, sep2787-attestation, opaque] }
    Risk: { type: string, enum: [low, medium, high, critical] }
    Status: { type: string, enum: [success, failure, pending, refused] }
    Problem:
      type: object
      additionalProperties: false
      required: [title, status, detail, reason]
      properties:
        title: { type: string }
        status: { type: integer }
        detail: { type: string, minLength: 1 }
        reason: { type: string, description: "A stable word for the cause, such as `query`, `scope`, `busy`, `malformed`, `limit`, `private_key`, `malleable`, `key_id` or `repeat`." }
        entry: { $ref: "#/components/schemas/Hash" }
    Log:
      type: object
      additionalProperties: false
      required: [origin, size, root, keys, rotations]
      properties:
        origin: { type: string }
        size: { $ref: "#/components/schemas/Count" }
        root: { $ref: "#/components/schemas/Hash" }
        keys:
          type: array
          description: Oldest first, each key as a did:key.
          items:
            type: object
            additionalProperties: false
            required: [receipt, checkpoint, statement, verifier_key]
            properties:
              receipt: { type: string }
              checkpoint: { type: string }
              statement: { type: string }
              verifier_key: { type: string, description: The checkpoint key as a signed-note verifier key. }
        rotations:
          type: array
          description: The statements that announce all keys but the first, each signed by the keys before.
          items: { type: string, format: byte }
    Entry:
      type: object
      additionalProperties: false
      required: [id, index, registered_at, policy, issuer, feed, format]
      properties:
        id: { $ref: "#/components/schemas/Hash" }
        index: { $ref: "#/components/schemas/Count" }
        registered_at: { $ref: "#/components/schemas/Time" }
        policy: { type: integer, description: The index of the policy that admitted the entry. }
        issuer: { type: string }
        feed: { type: string }
        content_type: { type: string }
        format: { $ref: "#/components/schemas/Format" }
        repeat_of: { type: integer, description: The index of the first entry with the same receipt in the reader's feeds. }
        flagged: { type: boolean, description: The fingerprint broke the policy's limits. }
        unverified: { type: boolean, description: The receipt's own signature could not be checked. }
        agent: { type: string, description: The verified signer of the receipt. }
        claimed_agent: { type: string, description: Whom an unverified receipt names. }
        principal: { type: string }
        action: { type: string }
        status: { $ref: "#/components/schemas/Status" }
        risk: { $ref: "#/components/schemas/Risk" }
        time: { $ref: "#/components/schemas/Time" }
        session: { type: string }
        invocation: { type: string }
        input_hash: { type: string }
        output_hash: { type: string }
        chain: { type: string }
        sequence: { type: integer }
        co_signed: { type: boolean }
        lifecycle: { type: array, items: { type: string } }
        fingerprint: { $ref: "#/components/schemas/Scores" }
    Scores:
      type: object
      description: Self-reported by the issuer.
      additionalProperties: false
      required: [ccs_score, ghost_lexicon_decay, compression_events, fingerprint_ts]
      properties:
        ccs_score: { type: number }
        ghost_lexicon_decay: { type: number }
        compression_events: { type: integer }
        fingerprint_ts: { $ref: "#/components/schemas/Time" }
    Policy:
      type: object
      additionalProperties: false
      required: [id, index, registered_at, issuer, document]
      properties:
        id: { $ref: "#/components/schemas/Hash" }
        index: { $ref: "#/components/schemas/Count" }
        registered_at: { $ref: "#/components/schemas/Time" }
        issuer: { type: string }
        document: { type: string, description: YAML or JSON. }
    Refusal:
      type: object
      additionalProperties: false
      required: [time, issuer, feed, rule, detail, digest]
      properties:
        time: { $ref: "#/components/schemas/Time" }
        issuer: { type: string }
        feed: { type: string }
        rule: { type: string, description: "The reason, or the name of the policy's own rule." }
        detail: { type: string }
        digest: { $ref: "#/components/schemas/Hash" }
    Partial: { type: string, minLength: 1, description: "Present if a bound of time or size cut the answer short, and says which." }
    Next: { type: string, minLength: 1, description: The cursor of the next page. Absent on the last. }
    Verdict: { type: string, enum: [valid, invalid, could_not_check] }
    Names:
      type: object
      description: Each page is sorted, but pages come in no useful order.
      additionalProperties: false
      required: [names]
      properties:
        names: { type: array, items: { $ref: "#/components/schemas/Name" } }
        next: { $ref: "#/components/schemas/Next" }
        partial: { $ref: "#/components/schemas/Partial" }
    Name:
      type: object
      description: A feed or an agent, with the index and time of its newest entry that matches.
      additionalProperties: false
      required: [name, newest, registered_at]
      properties:
        name: { type: string }
        newest: { $ref: "#/components/schemas/Count" }
        registered_at: { $ref: "#/components/schemas/Time" }
    Chains:
      type: object
      description: Receipts that could not be verified are in no chain, and are only counted.
      additionalProperties: false
      required: [chains]
      properties:
        chains: { type: array, items: { $ref: "#/components/schemas/Chain" } }
        unverified: { type: integer }
        limited: { type: boolean, description: There are feeds that the reader may not see. }
        partial: { $ref: "#/components/schemas/Partial" }
    Chain:
      type: object
      additionalProperties: false
      required: [chain, verdict, result, links, faults, ancestors, descendants]
      properties:
        agent: { type: string }
        chain: { type: string }
        more_delegations: { type: string, description: Why the ancestors or descendants may not all be listed. It changes no verdict. }
        verdict: { $ref: "#/components/schemas/Verdict" }
        result: { $ref: "#/components/schemas/ChainResult" }
        links: { type: array, items: { $ref: "#/components/schemas/Link" } }
        faults: { type: array, items: { $ref: "#/components/schemas/ChainFault" } }
        ancestors: { type: array, items: { $ref: "#/components/schemas/Delegation" } }
        descendants: { type: array, items: { $ref: "#/components/schemas/Delegation" } }
    ChainResult:
      type: object
      additionalProperties: false
      required: [length, status, report]
      properties:
        chain_id: { type: string }
        issuer: { type: string }
        length: { type: integer }
        status: { type: string, enum: [complete, interrupted, unknown] }
        final_hash: { type: string }
        break: { $ref: "#/components/schemas/Break" }
        parent: { $ref: "#/components/schemas/Parent" }
        warnings: { type: array, items: { $ref: "#/components/schemas/Warning" } }
        report: { $ref: "#/components/schemas/Report" }
    Break:
      type: object
      description: The first place, counted from 0, that does not continue the chain.
      additionalProperties: false
      required: [index, cause, detail]
      properties:
        index: { type: integer }
        cause: { type: string }
        detail: { type: string }
    Parent:
      type: object
      additionalProperties: false
      required: [signer, chain, receipt]
      properties:
        signer: { type: string }
        chain: { type: string }
        receipt: { type: string }
    Report:
      type: object
      additionalProperties: false
      required: [checks]
      properties:
        checks: { type: array, items: { $ref: "#/components/schemas/Check" } }
        warnings: { type: array, items: { $ref: "#/components/schemas/Warning" } }
    Check:
      type: object
      additionalProperties: false
      required: [name, result]
      properties:
        name: { type: string }
        result: { type: string, enum: [passed, failed, not_checked] }
        detail: { type: string }
        code: { type: string }
        required: { type: boolean }
    Warning:
      type: object
      additionalProperties: false
      required: [code, detail]
      properties:
        code: { type: string }
        detail: { type: string }
    Link:
      type: object
      description: A receipt, or the place of an erased one. A branch is a side of a fork that the chain does not go on from.
      additionalProperties: false
      required: [sequence, hash, entry]
      properties:
        sequence: { type: integer }
        hash: { $ref: "#/components/schemas/Hash" }
        alt_hash: { $ref: "#/components/schemas/Hash" }
        previous: { $ref: "#/components/schemas/Hash" }
        entry: { $ref: "#/components/schemas/Hash" }
        index: { type: integer, description: That of the entry. Absent if it is erased. }
        erased: { type: boolean }
        branch: { type: boolean }
        receipt: { type: string }
        action: { type: string }
        status: { $ref: "#/components/schemas/Status" }
        time: { $ref: "#/components/schemas/Time" }
        terminal: { type: string, enum: [complete, interrupted] }
        retries: { type: integer }
        reverses: { type: string }
        next_key: { type: string }
    ChainFault:
      type: object
      additionalProperties: false
      required: [sequence, cause, detail, entries]
      properties:
        sequence: { type: integer }
        cause: { type: string, enum: [fork, wrong_key, sequence_gap, hash_link_mismatch, receipt_after_terminal] }
        detail: { type: string }
        entries: { type: array, items: { $ref: "#/components/schemas/Hash" } }
    Delegation:
      type: object
      description: A chain's claim to have been delegated, and whether its parent bears that out.
      additionalProperties: false
      required: [depth, agent, chain, parent_agent, parent_chain, parent_receipt, verdict]
      properties:
        depth: { type: integer }
        agent: { type: string }
        chain: { type: string }
        parent_agent: { type: string }
        parent_chain: { type: string }
        parent_receipt: { type: string }
        verdict: { $ref: "#/components/schemas/Verdict" }
        detail: { type: string }
    Invocation:
      type: object
      additionalProperties: false
      required: [entries, calls]
      properties:
        entries: { type: array, items: { $ref: "#/components/schemas/Entry" } }
        calls: { type: array, items: { $ref: "#/components/schemas/Call" } }
        partial: { $ref: "#/components/schemas/Partial" }
    Calls:
      type: object
      additionalProperties: false
      required: [calls]
      properties:
        calls: { type: array, items: { $ref: "#/components/schemas/Call" } }
        next: { $ref: "#/components/schemas/Next" }
    Call:
      type: object
      description: Answered takes a verified receipt from the attestation's issuer or the answerer. Any other leaves it unconfirmed.
      additionalProperties: false
      required: [attestation, state, receipts]
      properties:
        attestation: { $ref: "#/components/schemas/Entry" }
        state: { type: string, enum: [answered, unconfirmed, unanswered] }
        receipts: { type: array, items: { $ref: "#/components/schemas/Entry" } }
        more_unconfirmed: { type: boolean, description: Receipts that anyone could have made may be left out. }
        partial: { $ref: "#/components/schemas/Partial" }
    Drift:
      type: object
      additionalProperties: false
      required: [compared, divergences]
      properties:
        compared: { type: integer }
        divergences: { type: array, items: { $ref: "#/components/schemas/Drifted" } }
        partial: { $ref: "#/components/schemas/Partial" }
    Drifted:
      type: object
      additionalProperties: false
      required: [agent, index_a, index_b, divergence]
      properties:
        agent: { type: string }
        index_a: { $ref: "#/components/schemas/Count" }
        index_b: { $ref: "#/components/schemas/Count" }
        divergence: { $ref: "#/components/schemas/Divergence" }
    Divergence:
      type: object
      additionalProperties: false
      required: [action, inputs_hash, session_a, session_b, drift_signal]
      properties:
        action: { type: string }
        inputs_hash: { type: string }
        session_a: { $ref: "#/components/schemas/Observation" }
        session_b: { $ref: "#/components/schemas/Observation" }
        drift_signal: { type: string }
    Observation:
      type: object
      additionalProperties: false
      required: [outputs_hash, timestamp, credential_ref]
      properties:
        outputs_hash: { type: string }
        timestamp: { type: string }
        credential_ref: { type: string }
    Fingerprints:
      type: object
      additionalProperties: false
      required: [series]
      properties:
        series: { type: array, items: { $ref: "#/components/schemas/Series" } }
        more_second_hand: { type: boolean, description: Some second-hand scores are left out. }
        partial: { $ref: "#/components/schemas/Partial" }
    Series:
      type: object
      additionalProperties: false
      required: [issuer, breaches, points]
      properties:
        issuer: { type: string }
        agent: { type: string }
        session: { type: string }
        breaches: { type: integer }
        second_hand: { type: boolean, description: "The issuer put these scores on copies of receipts that the agent who was asked about, or its relay, had logged." }
        points: { type: array, items: { $ref: "#/components/schemas/Point" } }
    Point:
      type: object
      additionalProperties: false
      required: [index, ccs_score, ghost_lexicon_decay, compression_events, fingerprint_ts]
      properties:
        index: { $ref: "#/components/schemas/Count" }
        ccs_score: { type: number }
        ghost_lexicon_decay: { type: number }
        compression_events: { type: integer }
        fingerprint_ts: { $ref: "#/components/schemas/Time" }
        breach: { type: string }
    Reliability:
      type: object
      additionalProperties: false
      required: [agents]
      properties:
        agents: { type: array, items: { $ref: "#/components/schemas/AgentRecord" } }
        partial: { $ref: "#/components/schemas/Partial" }
    AgentRecord:
      type: object
      additionalProperties: false
      required: [agent, all, tools, score]
      properties:
        agent: { type: string }
        all: { $ref: "#/components/schemas/Figures" }
        tools: { type: object, additionalProperties: { $ref: "#/components/schemas/Figures" } }
        score: { $ref: "#/components/schemas/TrustScore" }
    Figures:
      type: object
      additionalProperties: false
      required: [calls, success_rate, latency_p50_ms, latency_p95_ms, latency_p99_ms, failures, co_signed_rate, callers]
      properties:
        calls: { type: integer }
        success_rate: { type: number }
        latency_p50_ms: { type: integer }
        latency_p95_ms: { type: integer }
        latency_p99_ms: { type: integer }
        failures: { type: object, additionalProperties: { type: integer } }
        co_signed_rate: { type: number }
        callers: { type: integer }
    TrustScore:
      type: object
      additionalProperties: false
      required: [trust, verdict, flags, sample_size, confidence, bayesian, prior, caller_diversity, co_signed_rate, overall, tools]
      properties:
        trust: { type: number }
        verdict: { type: string, enum: ["yes", caution, "no", unknown] }
        flags: { type: array, items: { type: string } }
        sample_size: { type: integer }
        confidence: { type: number }
        bayesian: { type: number }
        prior: { type: array, items: { type: integer } }
        caller_diversity: { type: number }
        co_signed_rate: { type: number }
        overall: { type: number }
        tools: { type: object, additionalProperties: { $ref: "#/components/schemas/ToolScore" } }
        last_updated: { $ref: "#/components/schemas/Time" }
    ToolScore:
      type: object
      additionalProperties: false
      required: [score, executions, recent_success_rate]
      properties:
        score: { type: number }
        executions: { type: integer }
        recent_success_rate: { type: number }
    Evidence:
      type: object
      additionalProperties: false
      required: [exhibits]
      properties:
        exhibits: { type: array, items: { $ref: "#/components/schemas/Exhibit" } }
        next: { $ref: "#/components/schemas/Next" }
    Exhibit:
      type: object
      description: The statement has its log receipt attached, and the path is its inclusion proof.
      additionalProperties: false
      required: [entry, statement]
      properties:
        entry: { $ref: "#/components/schemas/Entry" }
        statement: { type: string, format: byte }
        path: { type: array, items: { type: string, format: byte } }
        keys: { type: array, items: { $ref: "#/components/schemas/ResolvedKey" } }
    ResolvedKey:
      type: object
      description: A key from a did:web document, or from the receipt at the index `rotation`.
      additionalProperties: false
      required: [identity, key]
      properties:
        identity: { type: string }
        name: { type: string }
        key: { type: string }
        rotation: { $ref: "#/components/schemas/Count" }
        not_before: { type: integer, description: "When a did:web key became valid, in seconds since 1970." }
        not_after: { type: integer, description: When it ceases to be. }
    Copies:
      type: object
      additionalProperties: false
      required: [entries]
      properties:
        entries: { type: array, items: { $ref: "#/components/schemas/Entry" } }
        partial: { $ref: "#/components/schemas/Partial" }
