package policy

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"cel.dev/cel-go/cel"

	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// Bounds of custom rules. A unit of cost is about one comparison.
const (
	maxRules    = 100
	maxRuleCost = 10_000
)

type compiledRule struct {
	customRule
	program cel.Program
}

// A variable is something that a rule can name.
type variable struct {
	name  string
	kind  *cel.Type
	value any
}

// variables returns all that rules see of a case. What the case lacks is zero.
// Each member is declared by its dotted name, so a misspelt one does not compile.
func variables(c *Case, at time.Time) []variable {
	var s receipt.Summary
	var f fingerprint.Fingerprint
	var link receipt.Link
	classes := []string{}
	if c.Summary != nil {
		s = *c.Summary
	}
	if s.Chain != nil {
		link = *s.Chain
	}
	if c.Unverified {
		s.Signer, s.CoSigned = "", false
	}
	if c.Fingerprint != nil {
		f = *c.Fingerprint
	}
	if c.Lifecycle != nil {
		classes = c.Lifecycle.Classes
	}
	text := func(name, value string) variable { return variable{name, cel.StringType, value} }
	return []variable{
		text("issuer", c.Statement.Issuer),
		text("feed", c.Statement.Feed),
		text("content_type", c.Statement.ContentType),
		text("algorithm", c.Statement.Algorithm.String()),
		text("header_style", c.headerStyle()),
		{"size", cel.IntType, len(c.Statement.Bytes())},
		{"now", cel.TimestampType, at},
		{"lifecycle", cel.ListType(cel.StringType), classes},
		{"fingerprint.present", cel.BoolType, c.Fingerprint != nil},
		{"fingerprint.ccs_score", cel.DoubleType, f.CCS},
		{"fingerprint.ghost_lexicon_decay", cel.DoubleType, f.Decay},
		{"fingerprint.compression_events", cel.IntType, int64(min(f.CompressionEvents, 1<<62))},
		text("fingerprint.session_id", f.SessionID),
		text("receipt.format", c.format()),
		{"receipt.verified", cel.BoolType, c.Summary != nil && !c.Unverified},
		text("receipt.signer", s.Signer),
		text("receipt.principal", s.Principal),
		{"receipt.co_signed", cel.BoolType, s.CoSigned},
		text("receipt.action", s.Action),
		text("receipt.status", s.Status),
		text("receipt.risk", s.Risk),
		{"receipt.time", cel.TimestampType, s.Time},
		text("receipt.invocation", s.Invocation),
		text("receipt.session", s.Session),
		text("receipt.input_hash", s.InputHash),
		text("receipt.output_hash", s.OutputHash),
		text("receipt.chain", link.ID),
		{"receipt.sequence", cel.IntType, link.Sequence},
	}
}

func compile(rules []customRule) ([]compiledRule, error) {
	if len(rules) == 0 {
		return nil, nil
	}
	if len(rules) > maxRules {
		return nil, fmt.Errorf("it has %d rules; the limit is %d", len(rules), maxRules)
	}
	blank := &Case{Decoded: &verify.Decoded{Statement: &scitt.Statement{Message: new(scitt.Message)}}}
	options := []cel.EnvOption{cel.CrossTypeNumericComparisons(true), cel.ASTValidators(cel.ValidateRegexLiterals(), cel.ValidateDurationLiterals())}
	for _, v := range variables(blank, time.Time{}) {
		options = append(options, cel.Variable(v.name, v.kind))
	}
	env, err := cel.NewEnv(options...)
	if err != nil {
		return nil, err
	}
	var compiled []compiledRule
	for i, rule := range rules {
		if rule.Name.text == "" || rule.Require.text == "" || rule.Message == "" {
			return nil, fmt.Errorf("rule %d needs a name, a require and a message", i+1)
		}
		if slices.ContainsFunc(compiled, func(r compiledRule) bool { return r.Name.text == rule.Name.text }) {
			return nil, atLine(rule.Name.line, fmt.Errorf("two rules are named %s", rule.Name.text))
		}
		program, err := compileRule(env, rule.Require.text)
		if err != nil {
			return nil, atLine(rule.Require.line, fmt.Errorf("rule %s: %w", rule.Name.text, err))
		}
		compiled = append(compiled, compiledRule{rule, program})
	}
	return compiled, nil
}

func compileRule(env *cel.Env, source string) (cel.Program, error) {
	ast, issues := env.Compile(source)
	if issues.Err() != nil {
		fault := issues.Errors()[0]
		message := strings.TrimSuffix(fault.Message, " (in container '')")
		return nil, fmt.Errorf("column %d: %s", fault.Location.Column()+1, message)
	}
	if !ast.OutputType().IsExactType(cel.BoolType) {
		return nil, errors.New("it must give true or false")
	}
	return env.Program(ast, cel.CostLimit(maxRuleCost))
}

func (c *Case) checkRules(at time.Time) error {
	if len(c.policy.rules) == 0 {
		return nil
	}
	values := map[string]any{}
	for _, v := range variables(c, at) {
		values[v.name] = v.value
	}
	for _, rule := range c.policy.rules {
		if rule.Feeds != nil && !anyMatches(rule.Feeds, c.Statement.Feed) {
			continue
		}
		detail := rule.Message
		if result, _, err := rule.program.Eval(values); err != nil {
			detail = "it could not be evaluated: " + err.Error()
		} else if result.Value() == true {
			continue
		}
		return &Refusal{Reason: BrokenRule, Rule: rule.Name.text, Detail: fmt.Sprintf("the rule %s refuses this: %s", rule.Name.text, detail), Authenticated: true}
	}
	return nil
}
